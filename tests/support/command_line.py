"""Runs `tickratio` as a user would, in this process or in another."""

import contextlib
import io
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pandas as pd

from tickratio.cli.main import main

TICKRATIO = str(Path(sys.executable).with_name("tickratio"))


def tickratio(*arguments, status=0):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["tickratio", *map(str, arguments)]),
        mock.patch("tickratio.cli.main.gc"),
        mock.patch("logging.basicConfig"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    assert code in (status if isinstance(status, tuple) else (status,)), err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue())


def in_subprocess(*arguments, **options):
    return subprocess.run(
        [TICKRATIO, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def read_json(path):
    return json.loads(Path(path).read_text())


def as_in_format_2(scores):
    """Without the sums that earlier formats lack, and which so cover only a part of a run begun in one."""
    if not isinstance(scores, dict):
        return scores
    if "as_published" in scores:
        published = {
            key: scores["as_published"][key] for key in ("orders", "side", "aggressiveness", "global")
        }
        curve = [(point["latency_ms"], point["orders"]) for point in scores.get("latency_curve", ())]
        return scores | {"as_published": published, "latency_curve": curve}
    return {key: as_in_format_2(value) for key, value in scores.items()}


def assert_same_results(first, second, compared=lambda accuracy: accuracy):
    for table in ("orders", "predictions"):
        pd.testing.assert_frame_equal(
            pd.read_parquet(first / table), pd.read_parquet(second / table), check_exact=True
        )
    assert compared(read_json(first / "accuracy.json")) == compared(read_json(second / "accuracy.json"))


def accuracies(predictions):
    """By model, from the table alone."""
    buy, if_buy, if_sell = (predictions[c] for c in ("p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell"))
    four = pd.concat(
        [(1 - buy) * (1 - if_sell), (1 - buy) * if_sell, buy * (1 - if_buy), buy * if_buy], axis=1
    )
    guess = four.to_numpy().argmax(axis=1)
    side, mark = (guess >= 2) == (predictions.side == "buy"), (guess % 2 == 1) == predictions.aggressive
    hits = pd.DataFrame({"side": side, "aggressiveness": mark, "global": side & mark})
    return hits.groupby(predictions.model).mean().to_dict("index")
