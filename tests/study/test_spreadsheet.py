"""Text stays text in every file that a spreadsheet may open."""

import csv

import pytest

from tickratio.store.spreadsheet import write_csv


@pytest.mark.parametrize(
    ("value", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+A", "'+A"),
        ("-2+3", "'-2+3"),
        ("@SUM(1)", "'@SUM(1)"),
        (" =1", "' =1"),
        ("\uff1d1", "'\uff1d1"),
        ("A;=1+1", "A;'=1+1"),
        ("'=1+1", "''=1+1"),
        ("EUR=", "EUR="),
        ("ABCH4-M4", "ABCH4-M4"),
        ("-1.5e-05", "-1.5e-05"),
        (-1.5, "-1.5"),
    ],
)
def test_only_what_could_be_a_formula_is_marked(tmp_path, value, written):
    write_csv(tmp_path / "t.csv", [{"symbol": value}] * 2)
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines())) == [
        ["symbol"],
        [written],
        [written],
    ]
