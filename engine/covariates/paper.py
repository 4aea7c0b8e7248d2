"""The paper's covariates, Z0 to Z9 (Muni Toke and Yoshida, section 4.1)."""

import math
from typing import Any

from tickratio.engine.covariates.register import defines
from tickratio.engine.covariates.scales import HAWKES_STREAMS

PAPER_COVARIATES = tuple(f"Z{digit}" for digit in range(10))
EXCITATIONS = tuple(f"excitation_{to}_{source}" for to in range(4) for source in range(4))
_STREAMS = len(HAWKES_STREAMS)


@defines(even=["Z0"], odd=["Z1", "Z2"], fitted=False)
def book_and_last_sign(book: Any, orders: Any, scales: Any, x: Any) -> None:
    x.Z0 = 1.0
    x.Z1 = (book.bid_size - book.ask_size) / (book.bid_size + book.ask_size)
    x.Z2 = orders.signs[0]


@defines(odd=["Z3"])
def signed_spread(book: Any, orders: Any, scales: Any, x: Any) -> None:
    x.Z3 = x.Z2 if book.ask - book.bid > scales.median_spread else -x.Z2


@defines(paired=list(HAWKES_STREAMS), array="log_intensities")
def log_intensities(book: Any, orders: Any, scales: Any, x: Any) -> None:
    """Z4 to Z9: log(mu + alpha R(t)) for each stream of orders."""
    for z in range(_STREAMS):
        x.log_intensities[z] = math.log(scales.mu[z] + scales.alpha[z] * orders.sums[z])


@defines(even=EXCITATIONS, array="excitations")
def excitations(book: Any, orders: Any, scales: Any, x: Any) -> None:
    """R(t) for each pair of classes, which only the `hawkes` model keeps."""
    for pair in range(len(x.excitations)):
        x.excitations[pair] = orders.sums[_STREAMS + pair] if scales.streams > _STREAMS else 0.0
