"""The day that `--hours` or `--calendar` is for, when they are given with `--append`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.flows.appending.stock_choice import StockChoice


@dataclass(frozen=True)
class DayHours:
    market: Market  # empty for the run's own
    day: str  # empty until `with_day`, if --day is not given

    @classmethod
    def asked(cls, market: Market, day: str | None, own: Market) -> "DayHours | None":
        """None if the options only repeat the run's `own`."""
        if market.hours in (None, own.hours) and market.calendar in (None, own.calendar):
            market = Market()
        if not day:
            return None if market == Market() else cls(market, "")
        try:
            return cls(market, date.fromisoformat(day).isoformat())
        except ValueError:
            raise InputError(f"cannot read --day {day!r}: write it as YYYY-MM-DD") from None

    def with_day(self, stocks: Sequence[StockChoice]) -> "DayHours":
        """Without --day: the one that is new or was warned of; or else that has these hours, or is alone."""
        doubted, already, given = set[str](), set[str](), set[str]()
        for stock in stocks if not self.day else ():
            own, last = stock.sessions_given, stock.days[-1].session if stock.days else ""
            doubted.update(name for name in own if name > last or _doubts_hours(_summary(stock, name)))
            already.update(name for name in own if stock.day_markets.get(name) == self.market)
            given.update(own)
        days = [self.day] if self.day else sorted(doubted or already or given)
        if len(days) != 1:
            raise InputError(
                "cannot append with other hours than the run's, except for one day. Name it, as in "
                f"--day {days[-1] if days else '2025-01-09'}; or leave out --hours and --calendar"
            )
        return replace(self, day=days[0])

    def give_to(self, stocks: Sequence[StockChoice]) -> None:
        """Set the hours for those of the stocks that the given files have on that day."""
        summaries = {stock: _summary(stock, self.day) for stock in stocks if self.day in stock.sessions_given}
        if not summaries:
            raise InputError(f"the given files have no ticks of the session {self.day}: check them and --day")
        # In a run of several markets, they are for the one whose hours were in doubt.
        doubted = {summary.get("calendar") for summary in summaries.values() if _doubts_hours(summary)}
        for stock, summary in summaries.items():
            if not (doubted and summary) or summary.get("calendar") in doubted:
                stock.give_hours(self.day, self.market)


def _summary(stock: StockChoice, session: str) -> dict[str, Any]:
    """Empty if the run has none."""
    run = stock.records.run
    path = run.day_file(run.sessions, stock.symbol, session)
    return run.read(path) if path.exists() else {}


def _doubts_hours(summary: dict[str, Any]) -> bool:
    return any("--hours" in warning for warning in summary.get("warnings", ()))
