"""`tickratio compare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tickratio.cli.options import check_new_file
from tickratio.engine.errors import InputError
from tickratio.flows.options import Overwrite, comma_list

if TYPE_CHECKING:
    from tickratio.flows.batch.compare import Side

_WHEN = {"as_published": "as published", "at_order": "at the order"}
_TARGETS = {"any": "any order", "aggressive": "an aggressive one", "up": "a move up"}


def compare(
    run_a: Annotated[Path, Argument(metavar="RUN_A", help="A run folder.")],
    run_b: Annotated[Path | None, Argument(metavar="[RUN_B]", help="Another. Default: the same.")] = None,
    models: Annotated[
        str | None,
        Option(metavar="A,B", help="The model of each side, or one for both. Default: the runs' first."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.json", help="Also write every figure here.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare two runs, or two models of one run, on the orders that both predicted."""
    from tickratio.cli import display
    from tickratio.flows.batch.compare import compare
    from tickratio.store.files import write_json

    if out:
        check_new_file(out, overwrite)
    result = compare(*_sides(run_a, run_b, comma_list(models)))
    overall, names = result["overall"], {k: f"{k} ({result[k]['model']} in {result[k]['run']})" for k in "ab"}
    when = "as_published" if overall["as_published"]["count"] else "at_order"
    display.say(f"{names['a']} and {names['b']}, on {overall['orders']:,} orders\n")
    tables = {"Paired scores": list(_measures(overall))} | {
        f"Accuracy {_WHEN[when]}, by {kind}": [
            (name, each[when]) for name, each in result[f"{kind}s"].items()
        ]
        for kind in ("stock", "session")
        if 1 < len(result[f"{kind}s"]) <= display.MOST_ROWS
    }
    for title, rows in tables.items():
        headings = "", "a", "b", "b less a", "95% interval", "better"
        shown = [_row(*row) for row in rows if row[1]["count"]]
        display.show_table(display.labelled(title, result["simulated"]), headings, shown, ("", "better"))
    for what, figures in (("accuracy", overall[when]), ("log loss", overall["log_loss"][when])):
        verdict = (
            f"{names[figures['better']]} is better"
            if figures["better"]
            else "the data cannot tell which is better"
        )
        if figures["count"]:
            display.say(f"By {what} {_WHEN[when]}, {verdict}.")
    for text in result["warnings"]:
        display.warn(text)
    if out:
        write_json(out, {"format": 1} | result)
        display.say(f"Wrote {out}")


def _sides(run_a: Path, run_b: Path | None, models: tuple[str, ...]) -> tuple["Side", "Side"]:
    from tickratio.flows.batch.compare import Side
    from tickratio.store.run_folder import RunFolder

    a = RunFolder(run_a)
    b = a if run_b is None or run_b.resolve() == run_a.resolve() else RunFolder(run_b)
    first, second = a.settings().models, b.settings().models
    if not models:
        models = first[:2] if run_b is None else (first[0], first[0] if first[0] in second else second[0])
    if len(models) > 2 or (run_b is None and len(models) < 2):
        raise InputError(
            f"compare needs two sides: give a second run, or --models with two of {', '.join(first)}"
        )
    return Side(a, models[0]), Side(b, models[-1])


def _measures(scores: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    for when, words in _WHEN.items():
        yield f"accuracy {words}", scores[when]
        yield f"log loss {words}", scores["log_loss"][when]
    for horizon, targets in scores.get("horizons", {}).items():
        for target, words in _TARGETS.items():
            yield f"skill for {words} within {horizon}", targets[target]


def _row(name: str, figures: dict[str, Any]) -> tuple[str, ...]:
    interval = "too few" if figures["low"] is None else f"{figures['low']:+.4f} to {figures['high']:+.4f}"
    scores = f"{figures['a']:.4f}", f"{figures['b']:.4f}", f"{figures['difference']:+.4f}"
    return name, *scores, interval, figures["better"] or "cannot tell"
