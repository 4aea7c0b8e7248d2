"""Fresh environments, as users make them. These tests need a package index: run `make test-installs`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*command, status=0, **options):
    """Without the path by which the tests reach their own modules."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=1200, env=environment, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


class Environment:
    def __init__(self, folder, python):
        self.bin = folder / "bin"
        run(python, "-m", "venv", "--without-pip", folder)

    def install(self, *arguments, pinned=True):
        pins = ("--constraint", ROOT / "constraints.txt") if pinned else ()
        pip = sys.executable, "-m", "pip", "--python", self.bin / "python"
        return run(*pip, "install", "--no-compile", *pins, *arguments)

    def python(self, *arguments):
        return run(self.bin / "python", *arguments)

    def tickratio(self, *arguments, status=0):
        return run(self.bin / "tickratio", *arguments, status=status)


@pytest.fixture
def fresh(tmp_path):
    """Makes an empty environment, which goes at the end of the test: a full one takes 700 MB."""
    yield lambda python=sys.executable: Environment(tmp_path / "venv", python)
    shutil.rmtree(tmp_path / "venv", ignore_errors=True)


@pytest.fixture(scope="session")
def source_files():
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout
    return [name for name in listed.splitlines() if (ROOT / name).is_file()]


@pytest.fixture(scope="session")
def wheel(source_files, tmp_path_factory):
    """Built from a copy, which holds nothing of an earlier build."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in source_files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder / "dist", folder)
    (built,) = (folder / "dist").iterdir()
    return built
