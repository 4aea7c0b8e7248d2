"""Fits the Hawkes covariates and every requested model on a stock's past orders."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tickratio.engine.calibration import HAWKES_STREAMS, Calibration, Hawkes
from tickratio.engine.context import Context, Past
from tickratio.engine.covariates import FREE, columns, family_of
from tickratio.engine.errors import InputError
from tickratio.engine.estimators.goodness import hawkes_goodness
from tickratio.engine.estimators.hawkes import fit_hawkes
from tickratio.engine.estimators.hawkes_multivariate import fit_multivariate_hawkes
from tickratio.engine.estimators.marked import fit_marked_ratio
from tickratio.engine.estimators.ratio import fit_ratio
from tickratio.engine.estimators.selection import select_covariates
from tickratio.engine.extended import EXTENDED
from tickratio.engine.fit import FIT_FORMAT
from tickratio.engine.market import MILLISECOND, SECOND, iso_time
from tickratio.engine.model_names import ModelName, parse_model
from tickratio.engine.records import class_of
from tickratio.engine.settings import BASELINE, Settings
from tickratio.engine.symmetric import describe_ratio, fit_symmetric

PAPER_COVARIATES = tuple(f"Z{digit}" for digit in range(10))
RATIOS = ("side", "sell", "buy")
QQ_POINTS = 24


@dataclass(frozen=True)
class SessionData:
    name: str
    window: tuple[int, int]
    orders: np.ndarray  # ORDER
    views: np.ndarray  # VIEW, at each order
    published: np.ndarray | None = None  # VIEW, to be fitted in their place: the forecast that each order met


class Sample:
    """The orders of one or more sessions, with their Hawkes fits and covariates."""

    def __init__(self, sessions: Sequence[SessionData]) -> None:
        self.sessions = sessions
        # Sessions are laid end to end, in seconds. Excitation is far too brief to matter across the joins.
        starts = np.cumsum([0, *(s.window[1] - s.window[0] for s in sessions)])
        times = [s.orders["time"] - s.window[0] + start for s, start in zip(sessions, starts, strict=False)]
        self.duration, self._seconds = int(starts[-1]) / SECOND, np.concatenate(times) / SECOND
        self._all_classes = np.concatenate([class_of(s.orders) for s in sessions]).astype(np.int64)
        self.hawkes = {name: self._fit_hawkes(members) for name, members in HAWKES_STREAMS.items()}
        self.calibration = Calibration.learn(
            np.concatenate([s.views["ask"] - s.views["bid"] for s in sessions]),
            np.concatenate([s.orders["size"] for s in sessions]),
            {name: Hawkes(h["mu"], h["alpha"], h["beta"]) for name, h in self.hawkes.items()},
        )
        asked = [s.views if s.published is None else s.published for s in sessions]
        usable = [views["bid_size"] > 0 for views in asked]
        self._views = [
            views if rows.all() else views[rows] for views, rows in zip(asked, usable, strict=True)
        ]
        self.classes = self._all_classes[np.concatenate(usable)]

    def seconds(self, classes: Sequence[int]) -> np.ndarray:
        return self._seconds[np.array([kind in classes for kind in range(4)])[self._all_classes]]

    def columns(self, names: Sequence[str]) -> np.ndarray:
        for name in names:
            if family_of(name).symmetry == FREE:
                self._check_row_by_row(name)
        tables = [columns(context, names) for context in self._contexts]
        return tables[0] if len(tables) == 1 else np.concatenate(tables)

    def steps(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The rows and the outcomes of each of the three ratios."""
        bought = self.classes >= 2
        rows = {"side": np.ones_like(bought), "sell": ~bought, "buy": bought}
        return {
            r: (rows[r], (self.classes // 2 if r == "side" else self.classes % 2)[rows[r]]) for r in RATIOS
        }

    @cached_property
    def _contexts(self) -> list[Context]:
        pairs = zip(self._views, self.sessions, strict=True)
        return [Context(views, Past(session.orders), self.calibration) for views, session in pairs]

    def _check_row_by_row(self, name: str) -> None:
        """A user's covariate that mixes rows, by a shift or a mean, could see later orders."""
        some = np.arange(len(self._views[-1]))[len(self._views[-1]) // 2 :: -3]
        alone = Context(self._views[-1][some], Past(self.sessions[-1].orders), self.calibration)
        if not np.allclose(columns(alone, [name]), columns(self._contexts[-1], [name])[some], rtol=1e-6):
            raise InputError(
                f"the covariate {name} depends on other rows than its own, which would be look-ahead: "
                "compute it element by element, with no shift, mean or cumulative sum"
            )

    def _fit_hawkes(self, classes: Sequence[int]) -> dict[str, Any]:
        times = self.seconds(classes)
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


def fit_sessions(
    symbol: str, sessions: Sequence[SessionData], settings: Settings, kind: str
) -> dict[str, Any]:
    """The document of a fit on these sessions, oldest first. `kind` is "session" or "warmup"."""
    sample = Sample(sessions)
    names = {name: parse_model(name) for name in settings.models if name != BASELINE}
    models = {name: _FITTERS[parsed.form](sample, parsed) for name, parsed in names.items()}
    warnings = [
        f"{name}: the Hawkes fit did not converge on {hawkes['events']} events."
        for name, hawkes in sample.hawkes.items()
        if not hawkes["converged"]
    ]
    for name, model in models.items():
        for ratio in (*RATIOS, "classes"):
            warnings += [f"{name}, {ratio}: {text}" for text in model.get(ratio, {}).pop("warnings", ())]
    start, end = sessions[0].window[0], sessions[-1].window[1]
    return {
        "format": FIT_FORMAT,
        "id": f"{symbol}@{iso_time(end)}" + ("" if kind == "session" else f"-{kind}"),
        "symbol": symbol,
        "kind": kind,
        "sessions": [session.name for session in sessions],
        "start": iso_time(start),
        "end": iso_time(end),
        "end_ns": end,
        "orders": sum(len(session.orders) for session in sessions),
        "fitted_for_latency_ms": settings.latency / MILLISECOND if settings.fit_as_published else None,
        "warnings": warnings,
        "hawkes": sample.hawkes,
        "models": models,
        **sample.calibration.to_json(),
    }


def _marked(sample: Sample, name: ModelName) -> dict[str, Any]:
    x, *y = (sample.columns(names) for names in name.sets)
    sides, marks = np.divmod(sample.classes, 2)
    fit = fit_marked_ratio(
        x, sides, y, marks, type_count=2, mark_counts=2, x_names=name.sets[0], y_names=name.sets[1:]
    )
    ratios = zip(RATIOS, (fit.type_ratio, *fit.mark_ratios), strict=True)
    return {"kind": "marked", **{ratio: describe_ratio(fitted) for ratio, fitted in ratios}}


def _auto(sample: Sample, name: ModelName) -> dict[str, Any]:
    names = tuple(dict.fromkeys(PAPER_COVARIATES + name.extra))
    x = sample.columns(names)
    chosen = (
        select_covariates(x[rows], outcome, class_count=2).best for rows, outcome in sample.steps().values()
    )
    return _marked(sample, name._replace(sets=tuple(tuple(names[j] for j in (0, *best)) for best in chosen)))


def _extended(sample: Sample, name: ModelName) -> dict[str, Any]:
    names = tuple(dict.fromkeys(("Z0", *EXTENDED, *name.extra)))
    return {"kind": "marked", **fit_symmetric(sample.columns(names), names, sample.classes)}


def _ratio(sample: Sample, name: ModelName) -> dict[str, Any]:
    fit = fit_ratio(sample.columns(name.sets[0]), sample.classes, class_count=4, names=name.sets[0])
    return {"kind": "ratio", "classes": describe_ratio(fit)}


def _hawkes(sample: Sample, name: ModelName) -> dict[str, Any]:
    fit = fit_multivariate_hawkes([sample.seconds([kind]) for kind in range(4)], 0.0, sample.duration)
    return {
        "kind": "hawkes",
        **{key: getattr(fit, key).tolist() for key in ("mu", "alpha", "beta")},
        "log_likelihood": float(fit.log_likelihood),
        "converged": bool(fit.converged),
    }


_FITTERS: dict[str, Callable[[Sample, ModelName], dict[str, Any]]] = {
    "marked": _marked,
    "auto": _auto,
    "extended": _extended,
    "ratio": _ratio,
    "hawkes": _hawkes,
}
