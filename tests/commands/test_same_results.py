"""Replays of the vendors' sample files give the results in tests/stored/expected-results.json.

A few sets are replayed by default, and all with TICKRATIO_ALL_SAMPLES=1.
Run this file as a script to rewrite the expected results: of all sets, or of those that are named.
"""

import hashlib
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TESTS = Path(__file__).resolve().parents[1]
sys.path.append(str(TESTS / "support"))  # for running as a script

from command_line import read_json, tickratio  # noqa: E402

EXPECTED = TESTS / "stored" / "expected-results.json"
TOLERANCE = 1e-6
STRETCHES = 4
SINGLE_ROWS = 12  # of each table

SHORT = ["--warmup", "50", "--min-orders", "30"]  # or a set of few orders would have no fit
# The results are pinned for these settings, so that they outlast a change of the defaults or of the prior.
PINNED = ["--warmup", "1000", "--min-orders", "100", "--no-prior", "--horizon", "1s", "--forecasts"]
# Each set's path in the folder of market data, and its options.
SAMPLES = {
    "aig": ["lean/aig"],
    "bac": ["lean/bac"],
    "lobster": ["lobster"],
    "binance": ["binance"],
    "spot": ["binance-spot", *SHORT],
    "mbo": ["databento/ESH4.mbo.dbn.zst"],
    "mbp": ["databento/ESU4.mbp-1.dbn.zst", *SHORT],
    "dbeq": ["dbeq", "--venue", "41", *SHORT],
    "itch": ["itch", "--hours", "03:00-16:00", *SHORT],
    "taqraw": ["taq/raw"],
    "taqclean": ["taq/clean"],
    "tardis": ["tardis/btcusdt"],
    "stale": ["tardis/stale-book", *SHORT],
    "ticks": ["ticks"],
    "v1": ["trth/v1"],
    "v2": ["trth/v2"],
    "tas": ["trth/time-and-sales"],
}
DEFAULT_SAMPLES = ("lobster", "spot", "mbo", "mbp", "taqraw", "tardis", "stale", "ticks", "v2")

ORDER_COLUMNS = ["symbol", "time", "side", "aggressive", "size", "bid", "bid_size", "ask", "ask_size"]
NEXT_ORDER = ["p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell"]
WITHIN_HORIZON = ["p_any_buy", "p_any_sell", "p_aggressive_buy", "p_aggressive_sell", "p_up"]
MOVES = ["ask_move_bp", "bid_move_bp"]
# For each table, the column that tells the rows of one instant apart, and the columns of forecasts.
TABLES = {
    "predictions": ("model", NEXT_ORDER),
    "forecasts": ("model", NEXT_ORDER),
    "horizons": ("horizon", WITHIN_HORIZON + MOVES),
}
# Long lists, which the scores beside them sum up.
LEFT_OUT = ("calibration", "confusion", "latency_curve")


def read_table(folder, *keys):
    """Read a table in an order that does not depend on how its rows are shared among files."""
    if not any(folder.glob("**/*.parquet")):
        return pd.DataFrame()
    return pd.read_parquet(folder).sort_values(["symbol", *keys], kind="stable")


def digest(table, columns):
    """Hash the columns' values, whatever types they are stored in."""
    hashed = hashlib.sha256()
    for name in columns:
        column = table[name]
        if name == "time":
            column = column.dt.as_unit("ns").astype("int64")
        elif pd.api.types.is_numeric_dtype(column):
            column = column.astype("float64")
        hashed.update(json.dumps(column.tolist()).encode())
    return hashed.hexdigest()[:16]


def describe_orders(run):
    orders = read_table(run / "orders")
    results = {"orders/rows": len(orders)}
    if len(orders):
        for name in [*ORDER_COLUMNS, "signed_by"]:
            results[f"orders/digest of {name}"] = digest(orders, [name])
    return results


def describe_forecasts(run, name):
    """Sum up a table of forecasts: its size, its fits, its means over stretches, and some single rows."""
    key, columns = TABLES[name]
    table = read_table(run / name, key)
    results = {f"{name}/rows": len(table)}
    if not len(table):
        return results
    results[f"{name}/digest of times"] = digest(table, ["symbol", key, "time"])
    for fit, count in table["fit"].fillna("no fit").value_counts().sort_index().items():
        results[f"{name}/rows of {fit}"] = count
    for group, rows in table.groupby(key, observed=True):
        stretches = np.array_split(rows[columns].to_numpy("float64"), min(STRETCHES, len(rows)))
        for number, stretch in enumerate(stretches):
            results[f"{name}/{group}/mean of stretch {number}"] = pd.DataFrame(stretch).mean().tolist()
    # The scores already pin last-order, whose probabilities are only 0 and 1.
    fitted = table.loc[table[key] != "last-order", columns].to_numpy("float64")
    if len(fitted):
        for row in np.linspace(0, len(fitted) - 1, SINGLE_ROWS).astype(int):
            results[f"{name}/row {row}"] = fitted[row].tolist()
    return results


def flattened(path, document):
    """Give each value of a nested document under its path."""
    if not isinstance(document, dict):
        return {path: document}
    results = {}
    for key, value in document.items():
        if key not in LEFT_OUT:
            results |= flattened(f"{path}/{key}", value)
    return results


def results_of(data, name, run):
    """Replay a set, and sum up its run folder as one flat dictionary."""
    path, *options = SAMPLES[name]
    tickratio("replay", data / path, *PINNED, *options, "--out", run)
    results = describe_orders(run)
    for table in TABLES:
        results |= describe_forecasts(run, table)
    accuracy = read_json(run / "accuracy.json")
    if results["predictions/rows"]:
        results |= flattened("scores", accuracy["overall"]["cumulative"])
    if results["horizons/rows"]:
        results |= flattened("scores", accuracy["horizons"])
    return results


def is_same(found, expected):
    """Tell whether fractions are close, and everything else is equal."""
    if isinstance(expected, list):
        is_as_long = isinstance(found, list) and len(found) == len(expected)
        return is_as_long and all(map(is_same, found, expected))
    if isinstance(expected, float):
        return found == pytest.approx(expected, abs=TOLERANCE, rel=TOLERANCE, nan_ok=True)
    return found == expected


def differences(found, expected):
    """List the expected values that were not found."""
    lines = []
    for key, value in expected.items():
        ours = found.get(key, "nothing")
        if not is_same(ours, value):
            lines.append(f"{key}: expected {value}, found {ours}")
    return lines


@pytest.mark.parametrize("name", SAMPLES)
def test_a_replay_gives_the_expected_results(market_data, tmp_path, name):
    if name not in DEFAULT_SAMPLES and os.environ.get("TICKRATIO_ALL_SAMPLES") != "1":
        pytest.skip("set TICKRATIO_ALL_SAMPLES=1 to replay every set")
    lines = differences(results_of(market_data, name, tmp_path / "run"), read_json(EXPECTED)[name])
    assert not lines, "\n".join(lines)


def test_a_small_change_is_noticed():
    expected = {"rows": 5_000_000, "mean": [0.5, float("nan")], "log_loss": None}
    assert not differences(expected | {"mean": [0.5000005, float("nan")]}, expected)
    assert len(differences({"rows": 5_000_001, "mean": [0.500002, float("nan")]}, expected)) == 3


def rounded(value):
    """Drop the digits that are far below the tolerance."""
    if isinstance(value, list):
        return [rounded(each) for each in value]
    return round(value, 8) if isinstance(value, float) else value


def rewrite(names):
    """Replay the named sets, and store their results with one value on each line."""
    data = Path(os.environ.get("TICKRATIO_DATA", TESTS.parents[1] / "shared" / "data"))
    expected = read_json(EXPECTED) if EXPECTED.exists() else {}
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            expected[name] = results_of(data, name, Path(folder, "run"))
        print(name, {table: expected[name][f"{table}/rows"] for table in ("orders", *TABLES)}, flush=True)
    blocks = []
    for name in SAMPLES:
        lines = [f"{json.dumps(key)}: {json.dumps(rounded(value))}" for key, value in expected[name].items()]
        blocks.append(f'"{name}": {{\n' + ",\n".join(lines) + "\n}")
    EXPECTED.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    rewrite(sys.argv[1:] or SAMPLES)
