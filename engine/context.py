"""What a covariate may see. Fitting and streaming build the same object, so they share one definition."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tickratio.engine import memory
from tickratio.engine.calibration import Calibration
from tickratio.engine.market import SECOND
from tickratio.engine.memory import Streams
from tickratio.engine.records import ORDER, append
from tickratio.engine.reorder import NEVER
from tickratio.engine.search import count_before
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.engine.views import FLOW_EVENTS, FLOW_SCALES

NO_ORDER_AGE = 3600.0  # seconds: the age of the last order before the session's first


@dataclass
class Past:
    """A session's latest orders, and what the ones before them left behind."""

    orders: np.ndarray = field(default_factory=lambda: np.empty(0, ORDER))
    first: int = 0  # the number in the session of orders[0]
    counts: np.ndarray = field(default_factory=memory.no_counts)
    sums: dict[bytes, np.ndarray] = field(default_factory=dict)  # by the streams' definition

    def __post_init__(self) -> None:
        self._tables: dict[bytes, np.ndarray] = {}

    def extended(self, orders: np.ndarray) -> "Past":
        return Past(append(self.orders, orders), self.first, self.counts, self.sums)

    def introduce(self, streams: list[Streams], instant: int, run_up: int) -> None:
        """Starts the sums of any new streams `run_up` orders before an instant, when their fit takes over."""
        for new in (s for s in streams if s.key not in self.sums):
            skipped = self.orders["time"][: max(int(self.orders["time"].searchsorted(instant)) - run_up, 0)]
            self.sums = self.sums | {new.key: memory.no_sums(new, int(skipped.max(initial=NEVER)))}

    def running_sums(self, streams: Streams) -> np.ndarray:
        key = streams.key
        if key not in self._tables:
            start = self.sums[key] if key in self.sums else memory.no_sums(streams, NEVER)
            self._tables[key] = memory.running_sums(self.orders, *streams, start)
        return self._tables[key]

    @cached_property
    def running_counts(self) -> np.ndarray:
        return memory.running_counts(self.orders, self.counts)

    @cached_property
    def padded(self) -> dict[str, np.ndarray]:
        """Columns whose entry k describes the last of the first k orders."""
        orders = self.orders
        columns = {name: orders[name] for name in ("time", "aggressive", "size")}
        columns |= {"sign": 2.0 * orders["side"] - 1, "price": orders["price"] / PRICE_SCALE}
        return {name: np.concatenate(([0], column)) for name, column in columns.items()}

    def latest(self, count: int, streams: list[Streams]) -> "Past":
        """The same past with only `count` orders held, and the sums of these streams carried forward."""
        cut = max(len(self.orders) - count, 0)
        sums = {s.key: self.running_sums(s)[cut].copy() for s in streams}
        return Past(self.orders[cut:].copy(), self.first + cut, self.running_counts[cut].copy(), sums)


class Context:
    """Arrays with one entry for each instant at which a model is asked, using only what was known then.

    Prices are in currency units and times in seconds. Before a session's first order, the last order's
    sign, mark and size are 0.
    """

    def __init__(self, views: np.ndarray, past: Past, calibration: Calibration) -> None:
        self._views, self._past = views, past
        self._known = np.minimum(np.maximum(views["known"] - past.first, 0), len(past.orders))
        self._computed: dict[Callable[[Context], np.ndarray], np.ndarray] = {}
        self.calibration = calibration
        self.time = np.ascontiguousarray(views["time"])  # nanoseconds since the epoch
        # Timing uses strictly earlier orders only. Fills of one side and timestamp are one order, so a gap
        # of zero would give away the side.
        self._earlier = np.minimum(self._known, count_before(past.padded["time"][1:], self.time))
        self.bid_size = np.ascontiguousarray(views["bid_size"])
        self.ask_size = np.ascontiguousarray(views["ask_size"])

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def bid(self) -> np.ndarray:
        return self._views["bid"] / PRICE_SCALE

    @cached_property
    def ask(self) -> np.ndarray:
        return self._views["ask"] / PRICE_SCALE

    @cached_property
    def relative_spread(self) -> np.ndarray:
        """The spread over the fit's median spread."""
        return (self._views["ask"] - self._views["bid"]) / self.calibration.median_spread

    @cached_property
    def last_sign(self) -> np.ndarray:
        """+1 after a buy, -1 after a sell."""
        return self._past.padded["sign"][self._known]

    @cached_property
    def last_aggressive(self) -> np.ndarray:
        return self._past.padded["aggressive"][self._known]

    @cached_property
    def last_size(self) -> np.ndarray:
        return self._past.padded["size"][self._known]

    @cached_property
    def last_price(self) -> np.ndarray:
        """The best price that the last order hit."""
        return self._past.padded["price"][self._known]

    @cached_property
    def last_age(self) -> np.ndarray:
        """Since the last order of an earlier timestamp."""
        last = self._past.padded["time"][self._earlier]
        return np.minimum((self.time - last) / SECOND, NO_ORDER_AGE)

    @cached_property
    def intensities(self) -> dict[str, np.ndarray]:
        """The Hawkes intensities behind Z4 to Z9, in orders per second."""
        hawkes = self.calibration.hawkes
        sums = self.decayed_sums(self.calibration.streams)
        return {name: h.mu + h.alpha * row for (name, h), row in zip(hawkes.items(), sums, strict=True)}

    @cached_property
    def order_counts(self) -> np.ndarray:
        """Decayed counts of orders, shaped (memory.COUNT_SCALES, 4 classes, instants)."""
        return memory.counts_at(self._past.orders, self._past.running_counts, self.time, self._earlier)

    @cached_property
    def book_flow(self) -> np.ndarray:
        """Decayed counts of changes at the best quotes, shaped (views.FLOW_SCALES, FLOW_EVENTS, instants)."""
        return self._views["flow"].T.reshape(len(FLOW_SCALES), len(FLOW_EVENTS), -1)

    def decayed_sums(self, streams: Streams) -> np.ndarray:
        sums = self._past.running_sums(streams)
        return memory.sums_at(sums, streams.beta, self.time, self._earlier)

    def computed(self, function: Callable[["Context"], np.ndarray]) -> np.ndarray:
        """`function(self)`, worked out once however many models ask."""
        if function not in self._computed:
            self._computed[function] = function(self)
        return self._computed[function]
