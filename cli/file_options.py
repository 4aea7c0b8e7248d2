"""The options that say how to read tick files."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from typer import Option

from tickratio.cli.stock_options import StockOptions, comma_list
from tickratio.engine.settings import duration
from tickratio.replay.options import ReadOptions, parse_mapping, parse_round_lots


@dataclass(frozen=True)
class FileOptions:
    skip_bad_rows: Annotated[bool, Option("--skip-bad-rows", help="Count unreadable rows, and go on.")] = (
        False
    )
    exclude_qualifier: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Leave out trades with this qualifier. Repeatable.")
    ] = None
    require_qualifier: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Keep only trades with one of these. Repeatable.")
    ] = None
    venue: Annotated[
        str | None, Option(metavar="CODE", help="Only this venue's quotes and trades, such as N in TAQ.")
    ] = None
    date_order: Annotated[
        str | None, Option(metavar="mdy|dmy", help="How to read dates like 03/01/2017.")
    ] = None
    decimal: Annotated[
        str | None, Option(metavar=".|,", help="The decimal mark, if a file does not show it.")
    ] = None
    allow_coarse_times: Annotated[
        bool, Option("--allow-coarse-times", help="Accept times that have lost their fractions of a second.")
    ] = False
    round_lot: Annotated[
        list[str] | None,
        Option(metavar="SYMBOL=N", help="Shares in a lot of TAQ's or Polygon's quotes. Repeatable."),
    ] = None
    join_fills: Annotated[
        str | None,
        Option(metavar="TIME", help="Make one order of fills that follow each other this closely."),
    ] = None
    # None rather than False, as in the manifest of a run from before the option.
    running_volume: Annotated[
        bool | None, Option("--running-volume", help="Each trade's size is the day's total so far.")
    ] = None
    multiply_prices: Annotated[
        int | None, Option(metavar="N", help="A power of ten, for prices with over nine decimals.")
    ] = None
    columns: dict[str, Any] | None = field(default=None, metadata={"table": True})

    def read_options(self, market: StockOptions) -> ReadOptions:
        settings = getattr(market, "settings", None)
        return ReadOptions(
            lateness=settings().lateness if settings else None,
            symbols=comma_list(market.symbols),
            timezone=market.timezone,
            hours=market.hours,
            calendar=market.calendar,
            signing=market.signing,
            venue=self.venue and self.venue.strip(),
            date_order=self.date_order,
            decimal=self.decimal,
            skip_bad_rows=self.skip_bad_rows,
            allow_coarse_times=self.allow_coarse_times,
            exclude_qualifiers=tuple(self.exclude_qualifier or ()),
            require_qualifiers=tuple(self.require_qualifier or ()),
            round_lots=parse_round_lots(self.round_lot or ()),
            join_fills=duration("--join-fills", self.join_fills or "0"),
            running_volume=bool(self.running_volume),
            multiply_prices=1 if self.multiply_prices is None else self.multiply_prices,
            mapping=None if self.columns is None else parse_mapping(self.columns),
        )
