"""The library is imported once for an installation, and never by a run that finds its schedules."""

import subprocess
import sys

import pytest

from tickratio.engine import calendar_cache
from tickratio.engine.calendar_cache import Directory

BUILT = Directory({"XABC": "UTC"}, {})


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Asks for the directory as a new process would, and says whether it had to be built."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    calls = []
    monkeypatch.setattr(calendar_cache, "_build_directory", lambda: calls.append(1) or BUILT)

    def builds():
        calls.clear()
        assert calendar_cache.directory.__wrapped__() == BUILT
        return bool(calls)

    return builds


def test_built_once_for_each_version_of_the_library(builds, monkeypatch):
    assert (builds(), builds()) == (True, False)
    monkeypatch.setattr(calendar_cache, "_library_version", lambda: "99")
    assert (builds(), builds()) == (True, False)


@pytest.mark.parametrize("damage", [b"", b"\xff", b"[1]", b'{"zones": {}}'])
def test_a_damaged_file_is_built_again(builds, tmp_path, damage):
    builds()
    (path,) = tmp_path.rglob("*.json")
    path.write_bytes(damage)
    assert (builds(), builds()) == (True, False)


def test_without_a_writable_cache_folder(builds, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    assert (builds(), builds()) == (True, False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "cache"))
    assert (builds(), builds()) == (True, True)


def test_after_preparing_no_calendar_needs_the_library_or_the_disk():
    script = """
import sys
from tickratio.engine import calendar_cache
from tickratio.engine.market import Market, prepare_calendars, session_at
prepare_calendars(Market())
calendar_cache._cached = None
for name in [*calendar_cache.directory().zones, "XSHE", "NASDAQ"]:
    assert session_at(1_700_000_000 * 10**9, Market(calendar=name)).name.startswith("2023-11-1")
print("pandas" in sys.modules or "exchange_calendars" in sys.modules)
"""
    imported = [subprocess.check_output([sys.executable, "-c", script]) for _ in range(2)]
    assert imported[1].strip() == b"False"
