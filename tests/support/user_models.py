"""A plugin, as a user would write one."""

import numpy as np

from tickratio.engine import covariate, model


@covariate
def deep_imbalance(context):
    bids, asks = context.bid_sizes.sum(axis=0), context.ask_sizes.sum(axis=0)
    return (bids - asks) / (bids + asks)


@model
class Counting:
    """How often each class followed each pattern of signs. The pool's counts are a prior."""

    name = "tallying"
    covariates = ("Z1", "Z2", "deep_imbalance")

    def cells(self, x):
        return (x > 0) @ 2 ** np.arange(x.shape[1])

    def counted(self, x, classes):
        counts = np.ones((2 ** len(self.covariates), 4))
        np.add.at(counts, (self.cells(x), classes), 1)
        return counts

    def fit_pool(self, x, classes, stocks):
        return {"counts": self.counted(x, classes), "orders": np.bincount(stocks)}

    def fit(self, x, classes, pool=None, stock=None):
        self.counts = self.counted(x, classes) + (0.1 * pool["counts"] if pool else 0)
        self.seen = {"own": len(x), "stock": stock, "pool": pool and pool["orders"]}

    def probabilities(self, x):
        counts = self.counts[self.cells(x)]
        return counts / counts.sum(axis=1, keepdims=True)

    def to_json(self):
        return {"counts": self.counts, "seen": self.seen}

    @classmethod
    def from_json(cls, parameters):
        self = cls()
        self.counts = np.array(parameters["counts"])
        return self
