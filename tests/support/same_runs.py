"""Whether two run folders hold the same results."""

import pandas as pd
from command_line import read_json

TABLES = (
    "orders",
    "predictions",
    "published",
    "forecasts",
    "horizons",
    "views",
    "guesses",
    "quotes",
    "related",
)
DOCUMENTS = ("accuracy.json", "stocks/*", "sessions/*/*", "scores/*/*", "refits/*/*", "fits/*/*.json")


def contents(run):
    """The bytes of every file that is not hidden."""
    paths = (path for path in run.glob("[!.]*/**/*") if path.is_file())
    return {path.relative_to(run): path.read_bytes() for path in (*paths, *run.glob("*.json"))}


def assert_same_run(first, second):
    for table in (table for table in TABLES if (first / table).exists() or (second / table).exists()):
        pd.testing.assert_frame_equal(
            pd.read_parquet(first / table), pd.read_parquet(second / table), check_exact=True, obj=table
        )
    for pattern in DOCUMENTS:
        found = [
            {str(p.relative_to(run)): read_json(p) for p in run.glob(pattern)} for run in (first, second)
        ]
        assert sorted(found[0]) == sorted(found[1])
        for name, document in found[0].items():
            differing = [key for key in document if document[key] != found[1][name][key]]
            assert not differing, f"{name} differs in {differing}"
