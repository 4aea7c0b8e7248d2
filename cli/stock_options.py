"""The options that say which stocks to take, and when they trade."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from tickratio.engine.market import Market


def comma_list(text: str | None) -> tuple[str, ...]:
    return tuple(item.strip() for item in (text or "").split(",") if item.strip())


@dataclass(frozen=True)
class StockOptions:
    symbols: Annotated[str | None, Option(metavar="A,B", help="Only these stocks.")] = None
    timezone: Annotated[
        str | None,
        Option(metavar="ZONE", help="The exchange's time zone. Default: the calendar's, else UTC."),
    ] = None
    hours: Annotated[
        str | None,
        Option(
            metavar="HH:MM-HH:MM",
            help="Only orders in these exchange hours exist, on any day. Put commas between several ranges. "
            "Default: the calendar's.",
        ),
    ] = None
    calendar: Annotated[
        str | None,
        Option(
            metavar="CODE",
            help="The exchange whose hours and holidays apply, such as XNYS. Default: by format or RIC.",
        ),
    ] = None
    signing: Annotated[
        str | None,
        Option(metavar="RULE", help="feed, match, quote or quote-through. Default: by the evidence."),
    ] = None

    def market(self) -> Market:
        return Market(self.timezone, self.hours, self.signing, self.calendar)
