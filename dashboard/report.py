"""A run as one HTML file that needs no network."""

from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any

import orjson
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from tickratio.dashboard.assets import STATIC, TEMPLATES, plotly_script
from tickratio.dashboard.chosen_sets import RATIO_TITLES
from tickratio.dashboard.covariate_words import in_words
from tickratio.dashboard.history import history_of
from tickratio.dashboard.measured_delay import at_measured_delay
from tickratio.dashboard.processor import processor_status
from tickratio.dashboard.sessions import middle_lag, sessions_of
from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND
from tickratio.engine.scoring.tally import MEASURES
from tickratio.store.files import replacing
from tickratio.store.run_folder import RunFolder
from tickratio.store.run_warnings import all_warnings, summaries
from tickratio.store.summaries import best_model, horizons_of, scores_of, sessions_together

Document = dict[str, Any]

MOST_WARNINGS, UNFOLDED_WARNINGS = 200, 6
# Side, aggressiveness and global accuracy in the paper's table: 36 Paris stocks in 2015.
IN_THE_PAPER = {
    "marked-14689-146-146": (0.877, 0.774, 0.667),
    "marked-4567-4567-4567": (0.776, 0.668, 0.516),
    "ratio-14689": (0.808, 0.658, 0.533),
    "hawkes": (0.781, 0.634, 0.503),
}


def write_report(run: RunFolder, out: Path) -> None:
    try:
        content = _content(run)
    except (KeyError, TypeError, IndexError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"a file in {run.path} is damaged ({type(error).__name__}: {error}): "
            "restore it from a copy, or run again into a new folder"
        ) from None
    environment = Environment(loader=FileSystemLoader(TEMPLATES), autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"decimal": _decimal, "count": "{:,}".format, "margin": _margin}
    scripts = [
        plotly_script(),
        *(STATIC / f"{name}.js" for name in ("dom", "charts", "stock_parts", "horizons", "report")),
    ]
    charted = {
        key: content[key]
        for key in (
            "models",
            "overall",
            "stocks",
            "simulated",
            "horizons",
            "latency_ms",
            "measured_latency_ms",
            "measured_delay",
        )
    }
    page = environment.get_template("report.html").render(
        **content,
        style=Markup((STATIC / "style.css").read_text("utf-8")),
        scripts=[Markup(path.read_text("utf-8")) for path in scripts],
        # With no "<" in it, no symbol can end the script element that holds the data.
        data=Markup(orjson.dumps(charted).decode().replace("<", "\\u003c")),
    )
    with replacing(out) as temporary:
        temporary.write_text(page, "utf-8")


def _content(run: RunFolder) -> Document:
    manifest, settings, health = run.manifest(), run.settings(), run.processes()
    models = settings.models
    documents = run.stock_documents()
    stocks = [
        {
            "symbol": stock["symbol"],
            "scores": scores_of([stock], models)["cumulative"],
            "timezone": stock["current"]["timezone"],
            "horizons": {
                name: {"forecast": own["forecast"]} for name, own in stock.get("horizons", {}).items()
            },
            "horizon_scores": horizons_of([stock]),
            "history": history_of(run, stock["symbol"], models),
        }
        for stock in documents
    ]
    scored = [stock["scores"] for stock in stocks if stock["scores"][models[-1]]["orders"]]
    sessions = sessions_of(run, documents)
    reading: Document = (
        run.read(run.reading_file) if run.reading_file.exists() else {"bad_rows": 0, "notes": []}
    )
    warnings, overall = all_warnings(run), scores_of(documents, models)
    stated, measured = settings.latency / MILLISECOND, processor_status(health, 0)[1]["last_latency_ms"]
    return {
        "name": run.path.resolve().name,
        "simulated": manifest["simulated"],
        "complete": bool(health) and all(process["state"] == "finished" for process in health),
        "latency_ms": stated,
        "measured_latency_ms": measured,
        "measured_delay": at_measured_delay(measured, stated, overall),
        "models": models,
        "measures": MEASURES,
        "dates": sorted({day["session"] for day in sessions}),
        "overall": overall["cumulative"],
        "best_model": best_model(overall["cumulative"]),
        "horizons": horizons_of(documents),
        "ratio_titles": RATIO_TITLES,
        "digits": {digit: in_words(f"Z{digit}") for digit in range(1, 10)},
        "stock_means": {
            model: {m: fmean(s[model][m] for s in scored) if scored else None for m in MEASURES}
            for model in models
        },
        "in_the_paper": {model: IN_THE_PAPER[model] for model in models if model in IN_THE_PAPER},
        "stocks": stocks,
        "quality": [_quality(list(group)) for _, group in groupby(sessions, lambda day: day["symbol"])],
        "bad_rows": reading["bad_rows"],
        "dead_letters": sum(process.get("dead_letters", 0) for process in health),
        "kinds_of_warning": summaries(warnings),
        "unfolded_warnings": UNFOLDED_WARNINGS,
        "warnings": warnings[:MOST_WARNINGS],
        "more_warnings": len(warnings[MOST_WARNINGS:]),
    }


def _quality(days: list[Document]) -> Document:
    total = sessions_together(days)
    return total | {
        **{key: days[-1][key] for key in ("symbol", "hours", "timezone")},
        "signing": ", ".join(dict.fromkeys(day["signing"] for day in days if day["signing"])),
        "sessions": len(days),
        "least_matched": min((day["matched_share"] for day in days if day["trades"]), default=None),
        "lag_ms": middle_lag(days),
    }


def _decimal(value: float | None, form: str = ".3f") -> str:
    return "\N{EN DASH}" if value is None else format(value, form)


def _margin(interval: list[float] | None) -> str:
    return f"±{(interval[1] - interval[0]) / 2:.3f}" if interval else ""
