from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from command_line import read_json, tickratio
from feeds import day_of, save_lines
from hypothesis import given
from hypothesis import strategies as st

from tickratio.flows.batch.select import tick_size

KEY = ["symbol", "session", "ratio"]
FIGURES = {"heat-map-side", "heat-map-sell", "heat-map-buy", "top-four", "spread"}


def table(path):
    return pd.read_csv(path, dtype={"covariates": str})


@pytest.fixture(scope="module")
def selected(simulated, tmp_path_factory):
    out = tmp_path_factory.mktemp("selected")
    assert "SIMULATED" in tickratio("select", simulated, "--out", out).out
    return out


def test_the_winners_are_those_of_fitting_all_511_sets(selected, replayed, tmp_path):
    tickratio("select", replayed, "--out", tmp_path, "--every-qaic", "--symbols", "SIMA.PA")
    every = table(tmp_path / "qaic.csv")
    assert set(every.groupby(KEY).covariates.nunique()) == {511}
    winners = every.sort_values("qaic").groupby(KEY).covariates.first()
    assert len(winners) == 9
    assert (
        winners.to_dict().items()
        <= table(selected / "selection.csv").set_index(KEY).covariates.to_dict().items()
    )


def test_qaics_of_given_sets_agree_with_statsmodels(replayed, tmp_path):
    sets = [chosen for size in (1, 2, 3) for chosen in combinations("123", size)]
    tickratio("select", replayed, "--out", tmp_path, "--sets", ",".join(map("".join, sets)))
    ours = table(tmp_path / "qaic.csv").set_index([*KEY, "covariates"]).qaic
    orders = pd.read_parquet(replayed / "orders").query("symbol == 'SIMB.PA' and time.dt.day == 6")
    # This stock's trades come first, so the book known at an order is not always the one that it met.
    known = pd.read_parquet(sorted((replayed / "views").glob("SIMB.PA_2015-01-06_*"))).set_index(orders.index)
    bought, spread = orders.side == "buy", (known.ask - known.bid).round(6)
    last = (2 * bought - 1).shift(fill_value=0)
    x = pd.DataFrame(
        {
            "0": 1.0,
            "1": (known.bid_size - known.ask_size) / (known.bid_size + known.ask_size),
            "2": last,
            "3": last * np.where(spread > (orders.ask - orders.bid).round(6).median(), 1, -1),
        }
    )
    for chosen in sets:
        columns = x[["0", *chosen]]
        for ratio, outcome in (
            ("side", bought),
            ("buy", orders.aggressive[bought]),
            ("sell", orders.aggressive[~bought]),
        ):
            expected = sm.Logit(outcome, columns.loc[outcome.index]).fit(disp=False).aic
            assert ours["SIMB.PA", "2015-01-06", ratio, "".join(chosen)] == pytest.approx(expected, abs=1e-5)


def test_tables_and_figures(selected):
    assert {path.stem for path in selected.glob("*.png")} == FIGURES
    choices, frequencies = table(selected / "selection.csv"), table(selected / "frequencies.csv")
    expected = choices.groupby(["ratio", "symbol"]).covariates.value_counts(normalize=True)
    assert frequencies.set_index(["ratio", "symbol", "covariates"]).frequency.to_dict() == pytest.approx(
        expected.to_dict()
    )
    bins, sides = table(selected / "spread.csv"), choices[choices.ratio == "side"]
    assert (bins.sessions * bins.spread_chosen).sum() == pytest.approx(
        sides.covariates.str.contains("3").sum()
    )
    assert choices.simulated.all()


def test_marked_auto_predicts_with_the_sets_chosen_the_day_before(selected, simulated, tmp_path):
    tickratio("replay", simulated, "--out", tmp_path, "--models", "marked-auto", "--warmup", 0)
    chosen = table(selected / "selection.csv").set_index(KEY).covariates
    fits = {fit["id"]: fit for fit in map(read_json, tmp_path.glob("fits/*/*.json"))}
    predictions = pd.read_parquet(tmp_path / "predictions")
    used = predictions.groupby(["symbol", predictions.time.dt.day]).fit.first()
    assert len(used) == 4
    for (symbol, day), fit in used.items():
        for ratio in ("side", "sell", "buy"):
            names = fits[fit]["models"]["marked-auto"][ratio]["covariates"]
            assert "".join(name[1] for name in names[1:]) == chosen[symbol, f"2015-01-{day - 1:02}", ratio]


def test_awkward_symbols_and_mistakes(awkward, tmp_path):
    tickratio("select", awkward, "--out", tmp_path, "--sets", "1,12")
    assert table(tmp_path / "selection.csv").symbol.nunique() == 5
    assert "--overwrite" in tickratio("select", awkward, "--out", tmp_path, status=2).err
    again = "select", awkward, "--out", tmp_path, "--overwrite"
    assert "digits from 1 to 9" in tickratio(*again, "--sets", "1a", status=2).err
    assert "no session has" in tickratio(*again, "--min-orders", 9999, status=2).err


def test_select_on_lean(market_data, tmp_path):
    tickratio("select", market_data / "lean", "--out", tmp_path, "--symbols", "AIG")
    choices = table(tmp_path / "selection.csv")
    assert len(choices) == 15
    assert set(choices.tick_size) == {0.01}
    assert choices.mean_spread_ticks.between(1, 2).all()


@given(st.sampled_from([1, 5, 100, 5_000_000]), st.integers(0, 1000), st.floats(0.3, 1))
def test_the_tick_size_survives_holes_in_the_grid_and_an_odd_price(tick, seed, density):
    steps = np.flatnonzero(np.random.default_rng(seed).random(300) < density)
    prices = (1000 + steps) * 2 * tick
    assert tick_size(np.append(prices, prices[5] + tick)) == 2 * tick


def test_a_symbol_is_no_formula_in_any_table(tmp_path):
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("=1+1"))
    tickratio("select", ticks, "--out", tmp_path / "out", "--sets", "146", "--min-orders", 50)
    tables = [frame for path in (tmp_path / "out").glob("*.csv") if "symbol" in (frame := table(path))]
    assert [set(frame.symbol) for frame in tables] == [{"'=1+1"}] * 3
