"""Writes engine/models/prior.json from the mornings of LOBSTER's sample files, and from nothing else.

    python scripts/make_prior.py FOLDER [FILE.json]

The mornings end before the test period of any reported score. Each stock is fitted with the other's help,
and the prior is the mean of their coefficients.
"""

import hashlib
import json
import sys
from pathlib import Path
from statistics import fmean
from typing import Any

import tickratio
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import duration

PRIOR = Path(__file__).resolve().parents[1] / "engine" / "models" / "prior.json"
SYMBOLS, HOURS, MODEL = ("AAPL", "AMZN"), "09:30-12:00", "marked-extended"
LATENCIES = ("0", "1ms", "10ms", "100ms")
DECIMALS = 3


def made_from(folder: Path) -> dict[str, Any]:
    options = {"symbols": SYMBOLS, "hours": HOURS, "models": MODEL, "pool": True, "prior": False}
    fits = {latency: tickratio.fit(folder, latency=latency, **options) for latency in LATENCIES}
    coefficients = {
        "at_order": mean_of(fits["0"], "models"),
        "published": [
            {"latency_ns": duration("latency", latency), "coefficients": mean_of(own, "published")}
            for latency, own in fits.items()
        ],
    }
    session = fits["0"][0].document["sessions"][-1]
    digest = hashlib.sha256(json.dumps(coefficients).encode()).hexdigest()[:8]
    return {
        "name": f"lobster-{session}-{digest}",
        "origin": f"LOBSTER's samples of {' and '.join(SYMBOLS)} on NASDAQ, {session}, {HOURS} in New York",
        "orders": sum(fit.document["orders"] for fit in fits["0"]),
        "end_ns": max(fit.end for fit in fits["0"]),
        **coefficients,
    }


def mean_of(fits: list[Fit], part: str) -> dict[str, dict[str, float]]:
    """The sell's ratio mirrors the buy's. The intercepts are each stock's own."""
    means = {}
    for ratio in ("side", "buy"):
        ratios = [fit.document[part][MODEL][ratio] for fit in fits]
        columns = zip(ratios[0]["covariates"], *(each["coefficients"] for each in ratios), strict=True)
        means[ratio] = {
            name: round(fmean(values), DECIMALS) + 0.0 for name, *values in columns if name != "Z0"
        }
    return means


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        raise SystemExit(__doc__)
    path = Path(sys.argv[2]) if sys.argv[2:] else PRIOR
    path.write_text(json.dumps(made_from(Path(sys.argv[1])), indent=1) + "\n")
