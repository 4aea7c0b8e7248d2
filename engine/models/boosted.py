"""`marked-boosted`: LightGBM's trees, averaged in log-odds with `marked-extended`.

It is defined as a user's model would be.

As in the linear model, buyers and sellers behave alike. One set of trees tells whether an order is on the
last order's side, with the market mirrored after a sell. Another tells the mark, with it mirrored for a sell.
The number of trees and their share of the average are chosen on the last fifth of each stock's orders.
"""

import re
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import direct, plain_kernel, tick_kernel
from tickratio.engine.covariates.book_memory import FLOW_NAMES
from tickratio.engine.covariates.table import COLUMNS
from tickratio.engine.errors import InputError
from tickratio.engine.estimators.ratio_ridge import Evidence
from tickratio.engine.models.custom import model
from tickratio.engine.models.sample import RATIOS
from tickratio.engine.models.symmetric import fit_symmetric, mirrored
from tickratio.engine.models.trees import log_odds_of, nodes_of
from tickratio.engine.records import record

SETTINGS = {
    "objective": "binary",
    "learning_rate": 0.06,
    "num_leaves": 15,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.3,
    "lambda_l2": 10,
    "max_bin": 63,
    "feature_pre_filter": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "seed": 0,
    "verbose": -1,
}
MOST_TREES, PATIENCE = 500, 30
LEAST_ORDERS, MOST_ORDERS = 300, 100_000  # for trees: with fewer there are none, and of more the latest count
HELD_OUT = 0.2
# Never all: the held-out orders also stop the trees' growth, and so flatter them.
SHARES = np.array([0.0, 0.25, 0.5, 0.75])
# A few hundred held-out orders say little, so a share must gain this much log-likelihood on an even one.
HANDICAPS = np.array([8.0, 2.0, 0.0, 2.0])
POOL_VOTES = 200  # in choosing a stock's share, the pool counts as this many of its own held-out orders
# A run folder stores the book's decayed counts as 0 below this, and a tree would tell that from nearly 0.
LEAST_FLOW = 0.0102
_NOT_FOR_PREDICTING = re.compile(
    r"^(tree_sizes|split_gain|leaf_weight|leaf_count|internal_\w+)=.*\n", re.MULTILINE
)
# A covariate: where it and its mirror image are in a row, and its weight in each of RATIOS.
_INPUT = record(column="u8", mirror="u8", sign="f8", floor="f8", weights=("f8", 3), is_last_sign="?")


class Learnt(NamedTuple):
    trees: list[str]  # for the side and for the mark, as LightGBM's text; empty if there are none
    shares: np.ndarray  # shaped (stocks, 2)
    evidence: list[list[Evidence]]  # of each stock


@model
class MarkedBoosted:
    name = "marked-boosted"
    covariates: list[str]

    def __init__(self) -> None:
        try:
            import lightgbm
        except (ImportError, OSError) as error:
            raise InputError(
                f"marked-boosted needs LightGBM, which cannot be imported ({error}): "
                "run `pip install 'tickratio[boost]'`, or in a clone `pip install -e '.[boost]'`"
            ) from None
        self.lightgbm = lightgbm

    def fit_pool(self, x: np.ndarray, classes: np.ndarray, stocks: np.ndarray) -> Learnt:
        members = [np.flatnonzero(stocks == stock) for stock in range(stocks.max() + 1)]
        evidence = self._evidence(x, classes, members)
        early = [rows[: len(rows) - int(HELD_OUT * len(rows))] for rows in members]
        held = np.setdiff1d(np.arange(len(x)), np.concatenate(early))
        if len(held) < HELD_OUT * LEAST_ORDERS:
            return Learnt(["", ""], np.zeros((len(members), 2)), evidence)

        linear, early_evidence = np.zeros((len(x), 3)), self._evidence(x, classes, early)
        for stock, (rows, fitted) in enumerate(zip(members, early, strict=True)):
            coefficients = self._linear(x[fitted], classes[fitted], early_evidence, stock)
            linear[rows] = x[rows] @ coefficients.T
        bought, after_sell = classes >= 2, self._after_sell(x)
        side = after_sell, bought != after_sell, np.where(after_sell, -linear[:, 0], linear[:, 0])
        mark = ~bought, classes % 2 == 1, np.where(bought, linear[:, 2], linear[:, 1])
        trees, shares = [], []
        for flipped, outcome, log_odds in (side, mark):
            text, by_trees = self._grow(self._seen(x, flipped, stocks), outcome, held)
            trees.append(text)
            shares.append(_best_shares(log_odds[held], by_trees, outcome[held], stocks[held], len(members)))
        return Learnt(trees, np.column_stack(shares), evidence)

    def fit(self, x: np.ndarray, classes: np.ndarray, pool: Learnt | None = None, stock: int = 0) -> None:
        latest = slice(-MOST_ORDERS, None)
        pool = pool or self.fit_pool(x[latest], classes[latest], np.zeros(len(x), int)[latest])
        self.stock, self.shares = stock, pool.shares[stock].tolist()
        self.coefficients = self._linear(x, classes, pool.evidence, stock)
        self._load([text if share else "" for text, share in zip(pool.trees, self.shares, strict=True)])

    def probabilities(self, x: np.ndarray) -> np.ndarray:
        out = np.empty((3, len(x)))
        _of_rows(np.ascontiguousarray(x, float), self._arrays(range(x.shape[1])), out)
        side, buy, sell = out
        return np.array(((1 - side) * (1 - sell), (1 - side) * sell, side * (1 - buy), side * buy)).T

    def bound_to(self, x: np.ndarray) -> Callable[[], tuple[float, float, float]]:
        """Gives the PROBABILITIES of whatever this row of the built-in covariates then holds."""
        arguments = x, *self._arrays([COLUMNS[name] for name in self.covariates])
        return partial(direct(_of_row, *arguments), *arguments)

    def to_json(self) -> dict[str, Any]:
        return {
            "stock": self.stock,
            "coefficients": dict(zip(RATIOS, self.coefficients, strict=True)),
            "trees": {
                step: {"share": share, "crc32": zlib.crc32(text.encode()), "lightgbm": text}
                for step, share, text in zip(("side", "mark"), self.shares, self.trees, strict=True)
            },
        }

    @classmethod
    def from_json(cls, parameters: dict[str, Any]) -> "MarkedBoosted":
        self, steps = cls(), [parameters["trees"][step] for step in ("side", "mark")]
        # The kernel trusts the text, and damage could end the process.
        if any(zlib.crc32(step["lightgbm"].encode()) != step["crc32"] for step in steps):
            raise InputError("its trees are damaged: run `tickratio fit` again")
        self.stock, self.shares = int(parameters["stock"]), [float(step["share"]) for step in steps]
        self.coefficients = np.array([parameters["coefficients"][ratio] for ratio in RATIOS], float)
        self._load([step["lightgbm"] for step in steps])
        return self

    def _load(self, trees: list[str]) -> None:
        self.trees = trees
        self._nodes = [array for text in trees for array in nodes_of(text, self.stock)]

    def _arrays(self, columns: Sequence[int]) -> tuple[np.ndarray, ...]:
        """For `_of_row`. `columns` say where each covariate is in its row."""
        inputs, (places, signs) = np.zeros(len(columns), _INPUT), self._mirror
        inputs["column"], inputs["mirror"], inputs["sign"] = columns, np.array(columns)[places], signs
        inputs["floor"], inputs["weights"] = self._floors[:-2], self.coefficients.T
        inputs["is_last_sign"] = [name == "Z2" for name in self.covariates]
        seen = np.zeros((2, len(columns) + 2), np.float32)
        seen[1, -2] = 1
        return inputs, seen, np.array(self.shares), *self._nodes

    @cached_property
    def _mirror(self) -> tuple[np.ndarray, np.ndarray]:
        return mirrored(self.covariates)

    @cached_property
    def _floors(self) -> np.ndarray:
        return np.array(
            [LEAST_FLOW if name in FLOW_NAMES else -np.inf for name in (*self.covariates, "", "")]
        )

    def _after_sell(self, x: np.ndarray) -> np.ndarray:
        return x[:, self.covariates.index("Z2")] < 0

    def _seen(self, x: np.ndarray, flipped: np.ndarray, stocks: np.ndarray | int) -> np.ndarray:
        """The trees' input: the covariates, mirrored in the `flipped` rows; whether they are; the stock.

        `flipped` lets them use a plugin's covariate, whose mirror image is unknown.
        """
        (places, signs), seen = self._mirror, np.empty((len(x), x.shape[1] + 2), np.float32)
        seen[:, :-2], seen[:, -2], seen[:, -1] = x, flipped, stocks
        seen[flipped, :-2] = x[flipped].take(places, axis=1) * signs
        seen[seen < self._floors] = 0
        return seen

    def _grow(self, seen: np.ndarray, outcome: np.ndarray, held: np.ndarray) -> tuple[str, np.ndarray]:
        """Trees on all the rows; and the log-odds of the `held` rows, by trees that never saw them."""
        lightgbm, early = self.lightgbm, np.delete(np.arange(len(seen)), held)

        def data(rows: np.ndarray | slice, **more: Any) -> Any:
            stock = [seen.shape[1] - 1]
            return lightgbm.Dataset(seen[rows], outcome[rows].astype(int), categorical_feature=stock, **more)

        fitted, stop = data(early), lightgbm.early_stopping(PATIENCE, verbose=False)
        trial = lightgbm.train(SETTINGS, fitted, MOST_TREES, [data(held, reference=fitted)], callbacks=[stop])
        text = lightgbm.train(SETTINGS, data(slice(None)), max(trial.best_iteration, 1)).model_to_string()
        needed = text[: text.index("end of trees")] + "end of trees\n"
        return _NOT_FOR_PREDICTING.sub("", needed), trial.predict(seen[held], raw_score=True, num_threads=1)

    def _evidence(
        self, x: np.ndarray, classes: np.ndarray, members: list[np.ndarray]
    ) -> list[list[Evidence]]:
        if len(members) == 1:
            return []
        return [fit_symmetric(x[rows], self.covariates, classes[rows]).evidence for rows in members]

    def _linear(
        self, x: np.ndarray, classes: np.ndarray, evidence: Sequence[list[Evidence]], stock: int
    ) -> np.ndarray:
        """The coefficients, shaped (RATIOS, covariates)."""
        others = [
            reduce(Evidence.plus, step)
            for step in zip(*evidence[:stock], *evidence[stock + 1 :], strict=True)
        ]
        ratios = fit_symmetric(x, self.covariates, classes, others).ratios
        named = (dict(zip(ratios[r]["covariates"], ratios[r]["coefficients"], strict=True)) for r in RATIOS)
        return np.array([[ratio.get(name, 0.0) for name in self.covariates] for ratio in named])


@tick_kernel
def _of_row(
    x: np.ndarray,
    inputs: np.ndarray,
    seen: np.ndarray,
    shares: np.ndarray,
    side_nodes: np.ndarray,
    side_roots: np.ndarray,
    mark_nodes: np.ndarray,
    mark_roots: np.ndarray,
) -> tuple[float, float, float]:
    """PROBABILITIES. `seen` is room for the trees' input as `_seen` gives it: as it is, and mirrored."""
    side = sell = buy = 0.0
    after_sell = False
    for k in range(len(inputs)):
        given = inputs[k]
        value = x[given.column]
        side, sell, buy = (
            side + given.weights[0] * value,
            sell + given.weights[1] * value,
            buy + given.weights[2] * value,
        )
        after_sell |= given.is_last_sign and value < 0
        plain, mirror = np.float32(value), np.float32(x[given.mirror] * given.sign)
        seen[0, k], seen[1, k] = plain * (plain >= given.floor), mirror * (mirror >= given.floor)
    if len(side_roots):
        same = log_odds_of(side_nodes, side_roots, seen[int(after_sell)])
        side += shares[0] * ((-same if after_sell else same) - side)
    if len(mark_roots):
        buy += shares[1] * (log_odds_of(mark_nodes, mark_roots, seen[0]) - buy)
        sell += shares[1] * (log_odds_of(mark_nodes, mark_roots, seen[1]) - sell)
    return 1 / (1 + np.exp(-side)), 1 / (1 + np.exp(-buy)), 1 / (1 + np.exp(-sell))


@plain_kernel
def _of_rows(x: np.ndarray, arrays: tuple, out: np.ndarray) -> None:
    for row in range(len(x)):
        out[0, row], out[1, row], out[2, row] = _of_row(x[row], *arrays)


def _best_shares(
    linear: np.ndarray, trees: np.ndarray, outcome: np.ndarray, stocks: np.ndarray, count: int
) -> np.ndarray:
    """For each stock, the trees' share that has the least log loss on held-out orders."""
    averages = linear + SHARES[:, None] * (trees - linear)
    losses = np.logaddexp(0, np.where(outcome, -averages, averages))
    by_stock = np.array([np.bincount(stocks, loss, count) + POOL_VOTES * loss.mean() for loss in losses])
    return SHARES[(by_stock + HANDICAPS[:, None]).argmin(axis=0)]
