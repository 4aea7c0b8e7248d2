"""Every setting that can change a result."""

import re
from dataclasses import dataclass, field

from tickratio.engine.errors import InputError
from tickratio.engine.groups import Group, Groups, checked_groups, groups_of
from tickratio.engine.market import MILLISECOND, SECOND, Market, Session, session_at, with_hours_of

BASELINE = "last-order"
DEFAULT_MODELS = ("marked-extended", "marked-14689-146-146", BASELINE)
PAPER_MODELS = ("marked-14689-146-146", "marked-4567-4567-4567", "ratio-14689", "hawkes", BASELINE)

# The curve of accuracy against latency: every fifth order is also scored at each of these, in milliseconds.
CURVE_LATENCIES = (0, 0.1, 1, 10, 100, 1000)
CURVE_STRIDE = 5


@dataclass(frozen=True)
class Settings:
    """Durations are in nanoseconds."""

    models: tuple[str, ...] = DEFAULT_MODELS
    market: Market = field(default_factory=Market)  # overrides what the source says
    match_window: int = 200 * MILLISECOND
    lateness: int = 200 * MILLISECOND
    idle: int = SECOND  # the silence after which a live stock's last trades are settled
    latency: int = 0
    throttle: int = 0
    quote_size_unit: float = 1.0  # what the book's sizes are multiplied by
    warmup: int = 500
    window: int = 1  # sessions in each fit
    min_orders: int = 50  # a thinner session leaves the previous fit in force
    rolling: int = 1000
    plugins: tuple[str, ...] = ()
    max_orders: int = 100_000  # of one session in a fit: the latest. 0 for all
    horizons: tuple[int, ...] = ()  # ascending
    prior: bool = True  # shrink `marked-extended` towards the coefficients that ship with it
    related: tuple[Group, ...] = ()
    venues: tuple[str, ...] = ()  # if several were read, and each symbol's books on them are a group
    # By session, the hours or calendar that override `market`. Only `--append` sets them, a stock at a time.
    day_markets: tuple[tuple[str, Market], ...] = ()

    def __post_init__(self) -> None:
        for name in ("match_window", "lateness", "idle", "latency", "throttle"):
            if not 0 <= getattr(self, name) <= 3600 * SECOND:
                raise InputError(f"--{name.replace('_', '-')} must be between 0 and one hour")
        for name, least in (("warmup", 0), ("window", 1), ("min_orders", 1), ("rolling", 1)):
            if not least <= getattr(self, name) <= 1_000_000:
                raise InputError(f"--{name.replace('_', '-')} must be between {least} and 1,000,000")
        if self.max_orders < 0:
            raise InputError("--max-orders must be a number of orders, or 0 for all")
        if not 0 < self.quote_size_unit < 1e12:
            raise InputError("--quote-size-unit must be above 0, such as 100 for quotes in round lots")
        object.__setattr__(self, "related", checked_groups(self.related))

    @property
    def groups(self) -> Groups:
        return groups_of(self.related, self.venues)

    def session_at(self, instant: int, stated: Market) -> tuple[Market, Session]:
        """The market in force for a tick whose source states `stated`, and the tick's session."""
        market = self.market.over(stated)
        session = session_at(instant, market)
        if own := dict(self.day_markets).get(session.name):
            market = own.over(market)
            session = with_hours_of(market, session)
        return market, session

    @property
    def most_fitted(self) -> int:
        """`max_orders`, but never so few that the fit would be refused."""
        return self.max_orders and max(self.max_orders, self.min_orders)

    @property
    def settling_time(self) -> int:
        """By how much the stream's clock must pass an order before it is sure to be settled."""
        return 4 * self.match_window + self.lateness + 2 * MILLISECOND

    @property
    def settle_after(self) -> int:
        """`idle`, but never so short that a trade could still find its match."""
        return max(self.idle, 3 * self.match_window + self.lateness + MILLISECOND)


_UNITS = {"ns": 1, "us": 1000, "ms": MILLISECOND, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND}


def duration(option: str, text: str) -> int:
    """Nanoseconds, from a time such as 500us, 1.5ms or 2s. A bare number is in milliseconds."""
    if parts := re.fullmatch(r"\s*(\d{1,15}(?:\.\d*)?|\.\d+)\s*(ns|us|ms|s|min|h|)\s*", text):
        return round(float(parts[1]) * _UNITS[parts[2] or "ms"])
    raise InputError(f"cannot read {option} {text!r}: write a time such as 500us, 10ms or 2s")


def duration_text(nanoseconds: int) -> str:
    unit = next(unit for unit in ("s", "ms", "us", "ns") if nanoseconds % _UNITS[unit] == 0)
    return f"{nanoseconds // _UNITS[unit]}{unit}"


def horizons_of(text: str) -> tuple[int, ...]:
    """From a list such as 1s,5s, or the word none."""
    parts = [] if text.strip().lower() in ("none", "off") else text.split(",")
    horizons = sorted({duration("--horizon", part) for part in parts})
    if horizons and not (
        MILLISECOND * 10 <= horizons[0] <= horizons[-1] <= 600 * SECOND and len(horizons) <= 8
    ):
        raise InputError(f"--horizon is {text}: give up to eight times from 10ms to 10min, such as 1s,5s")
    return tuple(horizons)


def snapshot_seconds(text: str) -> float:
    return min(max(duration("--snapshot-every", text) / SECOND, 0.01), 86_400)
