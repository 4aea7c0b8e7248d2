"""Compiles the streaming and fitting kernels ahead of need, so that no live tick waits for the compiler."""

import numpy as np

from tickratio.engine.market import SECOND, Market
from tickratio.engine.order_stream import OrderStream
from tickratio.engine.predictor import Predictor, predict
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.settings import DEFAULT_MODELS, Settings
from tickratio.engine.ticks import BOOK, PRICE_SCALE, Ticks
from tickratio.replay.messages.codec import decode_messages, encode_ticks

_ORDERS = 150


def precompile(models: tuple[str, ...] = DEFAULT_MODELS) -> None:
    """Runs made-up ticks through every step. Kernels that are already on disk are only loaded."""
    (ticks,) = decode_messages(encode_ticks(_made_up_ticks())).batches
    for signing in ("feed", "match"):
        settings = Settings(models, Market(signing=signing), warmup=_ORDERS - 20 if signing == "feed" else 0)
        stream, predictor, scores = (
            OrderStream("", settings, Market()),
            Predictor("", settings),
            Scores(settings),
        )
        for batch in (*stream.push(ticks)[0], *stream.finish()):
            scores.update(predict(predictor.covariates(batch, lambda start, end: []), len(models)))
        assert len(scores.rolling) == len(models)


def _made_up_ticks() -> Ticks:
    """For each order: a book, a trade, and the book without it."""
    random = np.random.default_rng(0)
    ticks = Ticks.blank("A", Market(), 3 * _ORDERS, depth=1)
    side, size = random.integers(2, size=_ORDERS), random.integers(1, 4, _ORDERS)
    gaps = np.where(random.random(_ORDERS) < 0.5, SECOND, SECOND // 100)
    ticks.time[:] = (1_600_000_000 * SECOND + gaps.cumsum()).repeat(3) - np.tile([1000, 0, 0], _ORDERS)
    ticks.side[1::3], ticks.price[1::3], ticks.size[1::3] = side, (10 + side) * PRICE_SCALE, size
    ticks.kind[0::3] = ticks.kind[2::3] = BOOK
    ticks.book_price[:, :, 0], ticks.book_size[:] = [10 * PRICE_SCALE, 11 * PRICE_SCALE], 3
    ticks.book_size[2::3][np.arange(_ORDERS), side, 0] -= size
    return ticks
