"""A run folder's JSON documents, from any earlier format to today's. Those of today pass unchanged.

The steps go by content, since a resumed run writes what an earlier release left under today's format number.
"""

from typing import Any

from tickratio.store.migrations.format_3_scores import horizon_sums_of_format_4

Plain = dict[str, Any]

_FORMAT_1_TALLY, _FORMAT_2_TALLY, _FORMAT_3_TALLY = 105, 109, 198  # their lengths
_FINEST_LATENCY = 36  # the place of the curve's point at 0.1 ms, which format 1 lacks


def migrate(document: Plain, place: str) -> None:
    """Convert the document in place. `place` is the run folder's file or subfolder that holds it."""
    if place == "run.json":
        _migrate_manifest(document)
    elif place == "stocks":
        _migrate_stock(document)
    elif place == "sessions":
        _migrate_summary(document)
    elif place == "scores":
        document.setdefault("warnings", [])
        for score in document["models"].values():
            score["as_published"].setdefault("interval", dict.fromkeys(("side", "aggressiveness", "global")))


def _migrate_manifest(manifest: Plain) -> None:
    manifest.get("settings", {}).setdefault("prior", False)  # so that a run goes on as it began
    if manifest.get("command") == "replay":
        manifest["fixed"].setdefault("scores_only", False)


def _migrate_summary(summary: Plain) -> None:
    summary.setdefault("calendar", None)
    summary.setdefault("breaks_ns", [])
    summary.setdefault("usual_market", {})


def _migrate_stock(stock: Plain) -> None:
    _migrate_summary(stock["current"])
    stock.setdefault("warnings", [])
    for tallies in stock["tallies"].values():
        widen_tallies(tallies)
    for horizon in stock.get("horizons", {}).values():
        horizon["sums"] = horizon_sums_of_format_4(horizon["sums"])


def widen_tallies(tallies: list[list[int]]) -> None:
    """Add the sums that an earlier format lacks, as zeros."""
    for tally in tallies:
        if len(tally) == _FORMAT_1_TALLY:
            tally[_FINEST_LATENCY:_FINEST_LATENCY] = [0] * (_FORMAT_2_TALLY - _FORMAT_1_TALLY)
        if len(tally) == _FORMAT_2_TALLY:
            tally += [0] * (_FORMAT_3_TALLY - _FORMAT_2_TALLY)
