"""Runs the README's and the docs' examples as written, beside the files that `tickratio demo` leaves."""

import doctest
import inspect
import re
import shlex
import shutil
import signal
import warnings
from contextlib import chdir
from pathlib import Path
from unittest import mock

import httpx
import pytest
import typer
from brokers import mock_cluster
from command_line import tickratio

import tickratio as package
from tickratio import engine, flows
from tickratio.cli.main import app
from tickratio.engine.covariates.plugins import CUSTOM, PLUGINS
from tickratio.engine.horizons.covariates import OF_RELATED_BOOKS, OWN_NAMES
from tickratio.engine.models.kinds import EXTENDED
from tickratio.replay.messages.codec import decode_messages

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?"


def blocks(page):
    return re.findall(r"^```(\w+) ?(.*?)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def after_demo(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("demo")):
        assert "SIMULATED" in tickratio("demo").out
    assert (folder / "runs" / "demo" / "report.html").exists()
    return folder


def run_line(line, start):
    """Returns what a command that ends by itself has printed."""
    program, *arguments = shlex.split(line, comments=True)
    if program != "tickratio":
        assert line.partition(" #")[0].strip() in (ROOT / ".ci" / "run").read_text(), "CI does not run it"
    elif arguments[0] == "dashboard" or "--serve" in arguments:
        process = start(*arguments, "--port", 0)
        address = process.address()
        process.until(lambda: httpx.get(f"{address}api/overview", timeout=60).json()["stocks"])
        process.kill()
    elif arguments[0] == "live" and "--until-end" not in arguments:
        process = start(*arguments)
        process.until(lambda: "new fit" in process.err)
        process.end(by=signal.SIGTERM)
    else:
        return tickratio(*arguments).out
    return ""


def is_near(shown, printed):
    """The same words, and numbers within 3% or 2 in the last place. A line may be cut short."""
    shown, printed = (re.findall(f"{NUMBER}|[A-Za-z_]+", line.replace(",", "")) for line in (shown, printed))
    for one, other in zip(shown, printed, strict=False):
        if re.fullmatch(NUMBER, one) and re.fullmatch(NUMBER, other):
            last_place = 10.0 ** -len(one.partition(".")[2])
            if float(other) != pytest.approx(float(one), rel=0.03, abs=2.01 * last_place):
                return False
        elif one != other:
            return False
    return len(printed) >= len(shown)


def test_a_wrong_output_is_noticed():
    assert is_near("buy 0.31, 1,200 orders", "buy  0.32,  1,210 orders  and more")
    assert not any(is_near("buy 0.31", line) for line in ("buy 0.35", "buy -0.31", "sell 0.31", "buy", ""))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_examples(page, after_demo, start, compressed, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(shutil.copytree(after_demo, tmp_path / "work"))
    if page.stem == "walkthrough":
        Path("amzn").mkdir()
        shutil.copy(next(request.getfixturevalue("market_data").glob("lobster/*AMZN*")), "amzn")
    names, printed = {}, ""
    with mock_cluster() as kafka:
        for language, note, text in blocks(page):
            text = text.replace("localhost:9092", kafka.address)
            if note.startswith("file="):
                Path(note.removeprefix("file=")).write_text(text)
            elif language == "python":
                exec(text, names)
                printed = capsys.readouterr().out
            elif note == "output":
                for shown in text.splitlines():
                    assert any(is_near(shown, line) for line in printed.splitlines()), f"{shown}\n{printed}"
            elif language == "json":
                assert not decode_messages(text.encode().splitlines()).rejected
            elif language == "sh" and note != "docker":
                printed = "".join(run_line(line, start) for line in text.splitlines())
            else:
                assert language in ("sh", "text")
        if "ticks" in kafka.admin.list_topics(timeout=30).topics:
            kafka.assert_whole("ticks")


PUBLIC = {name: getattr(module, name) for module in (package, engine, flows) for name in module.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, after_demo, tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    for folder in ("demo", "demo-ticks"):
        (tmp_path / "runs" / folder).symlink_to(after_demo / "runs" / folder)
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    names = {**vars(inspect.getmodule(public)), "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, None)
    with mock.patch.dict(PLUGINS), mock.patch.dict(CUSTOM), warnings.catch_warnings(action="ignore"):
        failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
    members = vars(public).items() if inspect.isclass(public) else ()
    assert not [member for member, value in members if not (member.startswith("_") or value.__doc__)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_options_exist(page):
    commands = typer.main.get_command(app).commands.values()
    options = {name for c in commands for p in c.params for name in (*p.opts, *p.secondary_opts)}
    text = re.sub(r"```(sh docker|text cluster).*?```", "", page.read_text(), flags=re.DOTALL)
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) <= options | {"--help", "--profile"}
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize(("section", "covariates"), [(1, EXTENDED), (2, OWN_NAMES), (3, OF_RELATED_BOOKS)])
def test_every_covariate_has_a_formula(section, covariates):
    def kinds(names):
        """The page leaves out twins and further time scales."""
        return {re.sub(r"^(bid|ask|buy|sell|signed(?=_last))_|_\d+m?s$", "", name) for name in names}

    text = (ROOT / "docs" / "covariates.md").read_text().split("\n## ")[section]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", text, re.MULTILINE)))
    assert kinds(listed) == kinds(name for name in covariates if not re.fullmatch(r"Z\d|constant", name))
