"""A batch of settled orders, with the forecasts whose outcomes it has made known."""

from dataclasses import dataclass

import numpy as np

from tickratio.engine.horizons.outcomes import spans_between
from tickratio.engine.orders.session import Settled
from tickratio.engine.records import NEVER
from tickratio.engine.scoring.journal import Forecasts

NEXT_ORDER = "next_order"  # the target that every run has
WITHIN = "within"  # and that of --horizon


@dataclass(frozen=True)
class Outcomes:
    """Of one target."""

    forecasts: np.ndarray  # rows of the batch's forecasts, or -1 where there was none
    values: np.ndarray  # what came about
    until: int = 0  # on the clock: the outcomes of all earlier instants have been given


@dataclass(frozen=True)
class Labelled(Settled):
    forecasts: Forecasts
    outcomes: dict[str, Outcomes]  # by the name of the target
    fresh: np.ndarray  # the rows of every forecast that is new and final, if that was asked for
    latest: int  # the row of the latest forecast, which may yet be replaced; or -1

    @property
    def standing(self) -> np.ndarray:
        """For each order, the row of the last forecast that had reached the user."""
        return self.outcomes[NEXT_ORDER].forecasts[0]

    @property
    def oldest_time(self) -> int:
        """No order or forecast of this batch, or of a later one, is earlier."""
        firsts = (
            int(rows["time"][0]) - 1 for rows in (self.orders, self.forecasts.book_features) if len(rows)
        )
        on_clock = self.outcomes[WITHIN].values["time"][0, :1].tolist() if WITHIN in self.outcomes else ()
        return min([*firsts, *on_clock, self.forecasts.oldest_time, self.unsettled_from])


def known_to(batch: Settled) -> int:
    """No later batch has an order before this time, or a new gap in its `trading_spans`."""
    return min(batch.unsettled_from, batch.progress.undecided_from)


def trading_spans(batch: Settled, since: int = NEVER) -> np.ndarray:
    """The stretches in which the session's orders are known. After its last tick, only until it closes."""
    progress, (start, end) = batch.progress, batch.progress.window
    return spans_between((max(start, since), end if batch.closes else progress.session.close), _pauses(batch))


def _pauses(batch: Settled) -> list[tuple[int, int]]:
    """The session's breaks and gaps. One that was only found after its end has been scored already."""
    gaps = [(start, end) for start, end, found, _ in batch.progress.gaps.tolist() if found <= end]
    return [*batch.progress.session.breaks, *gaps]
