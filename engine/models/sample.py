"""A stock's past orders, as the estimators need them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tickratio.engine.covariates.order_memory import events_of, no_order_memory
from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.covariates.scales import HAWKES_STREAMS, Hawkes, Scales
from tickratio.engine.covariates.table import COLUMNS, Table
from tickratio.engine.estimators.goodness import hawkes_goodness
from tickratio.engine.estimators.hawkes import fit_hawkes
from tickratio.engine.horizons.instants import SessionTicks
from tickratio.engine.market import SECOND
from tickratio.engine.models.prior import Coefficients, ShippedPrior
from tickratio.engine.models.symmetric import Symmetric
from tickratio.engine.orders.order import class_of
from tickratio.engine.records import joined

RATIOS = ("side", "sell", "buy")
QQ_POINTS = 24


@dataclass(frozen=True)
class SessionData:
    name: str
    window: tuple[int, int]
    orders: np.ndarray  # ORDER
    book_features: np.ndarray  # BOOK_FEATURES, at each order
    standing: np.ndarray | None = None  # BOOK_FEATURES: the forecast that each order met, or a blank one
    provisional_orders: np.ndarray | None = None  # EVENT: what those forecasts took the orders to be
    breaks: tuple[tuple[int, int], ...] = ()
    ticks: SessionTicks | None = None  # for horizons

    def trading_time(self, instants: np.ndarray) -> np.ndarray:
        """Nanoseconds since the window began, without the breaks."""
        start, end = self.window
        passed = np.clip(instants, start, end)
        return (
            passed
            - start
            - sum(np.clip(passed, stop, again) - np.clip(start, stop, again) for stop, again in self.breaks)
        )


class Sample:
    """The orders of one or more sessions, with their Hawkes fits and scales."""

    def __init__(self, sessions: Sequence[SessionData], prior: ShippedPrior | None = None) -> None:
        self.prior = prior
        self.sessions, self.orders = sessions, joined([s.orders for s in sessions])
        # Sessions are laid end to end, in seconds. Excitation is far too brief to matter across the joins.
        starts = np.cumsum([0, *(s.trading_time(np.array(s.window[1])) for s in sessions)])
        times = [
            s.trading_time(s.orders["begin"]) + start for s, start in zip(sessions, starts, strict=False)
        ]
        self.duration = int(starts[-1]) / SECOND
        self._seconds = np.maximum.accumulate(np.concatenate(times)) / SECOND
        self.classes = class_of(self.orders).astype(np.int64)
        self.latest_fits: dict[tuple[str, ...], Symmetric] = {}  # by covariates: the next starts from it
        self.hawkes = {name: self._fit_hawkes(members) for name, members in HAWKES_STREAMS.items()}
        hawkes = {name: Hawkes(h["mu"], h["alpha"], h["beta"]) for name, h in self.hawkes.items()}
        self.scales = Scales.learn(self.orders["ask"] - self.orders["bid"], self.orders["size"], hawkes)

    def seconds(self, classes: Sequence[int]) -> np.ndarray:
        return self._seconds[np.array([kind in classes for kind in range(4)])[self.classes]]

    def at_order(self) -> "Design":
        parts = [(s.book_features, events_of(s.orders), class_of(s.orders)) for s in self.sessions]
        return Design(self, parts, self.prior and self.prior.at_order)

    def as_published(self) -> "Design | None":
        """None if under half of the orders met a forecast, as in a run folder that does not hold them."""
        parts = []
        for s in self.sessions:
            if s.standing is not None and s.provisional_orders is not None:
                met = np.flatnonzero(s.standing["bid_size"] > 0)
                met = met[s.standing["known"][met].argsort(kind="stable")]
                parts.append((s.standing.take(met), s.provisional_orders, class_of(s.orders)[met]))
        if 2 * sum(len(part[0]) for part in parts) < len(self.orders):
            return None
        return Design(self, parts, self.prior and self.prior.published)

    def _fit_hawkes(self, classes: Sequence[int]) -> dict[str, Any]:
        times = np.unique(self.seconds(classes))
        fit = fit_hawkes(times, 0.0, self.duration)
        goodness = hawkes_goodness(times, 0.0, self.duration, fit)
        expected, observed = goodness.qq(QQ_POINTS)
        return {
            **{key: float(getattr(fit, key)) for key in ("mu", "alpha", "beta", "log_likelihood")},
            "converged": bool(fit.converged),
            "events": int(fit.events),
            "ks_statistic": float(goodness.statistic),
            "ks_p_value": float(goodness.p_value),
            "qq": {"expected": expected.round(4).tolist(), "observed": observed.round(4).tolist()},
        }


class Design:
    """A row of covariates and a class for each order. `parts` has each session's books, events, classes."""

    def __init__(
        self,
        sample: Sample,
        parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]],
        prior: Coefficients | None = None,
    ) -> None:
        self.sample, self._parts, self.prior = sample, parts, prior
        self.classes = np.concatenate([classes for _, _, classes in parts]).astype(np.int64)
        self.with_related = sum(int(np.count_nonzero(books["related"]["bid_size"])) for books, _, _ in parts)

    def columns(self, names: Sequence[str]) -> np.ndarray:
        for name in (name for name in names if name not in COLUMNS):
            self._check_row_by_row(name)
        tables = [table.columns(names) for table in self._tables]
        return tables[0] if len(tables) == 1 else np.concatenate(tables)

    def in_place(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """A matrix that holds these covariates, and their places in it. Not a copy, if that can be spared."""
        if len(self._parts) == 1 and all(name in COLUMNS for name in names):
            return self._tables[0].matrix, np.array([COLUMNS[name] for name in names])
        return self.columns(names), np.arange(len(names))

    def steps(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The rows and the outcomes of each of the three ratios."""
        bought = self.classes >= 2
        rows = {"side": np.ones_like(bought), "sell": ~bought, "buy": bought}
        return {
            r: (rows[r], (self.classes // 2 if r == "side" else self.classes % 2)[rows[r]]) for r in RATIOS
        }

    @cached_property
    def _tables(self) -> list[Table]:
        scales, packed = self.sample.scales, self.sample.scales.packed()
        return [
            Table.of(book_features, events, 0, no_order_memory(), scales, packed)
            for book_features, events, _ in self._parts
        ]

    def _check_row_by_row(self, name: str) -> None:
        """A user's covariate that mixes rows, by a shift or a mean, could see later orders."""
        table = max(self._tables, key=lambda table: len(table.books))
        some = np.arange(len(table.books))[len(table.books) // 2 :: -3]
        if not np.allclose(table[some].columns([name]), table.columns([name])[some], rtol=1e-6):
            raise PluginError(
                f"the covariate {name} depends on other rows than its own, which would be look-ahead: "
                "compute it element by element, with no shift, mean or cumulative sum"
            )
