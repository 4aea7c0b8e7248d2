import gzip
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import typer
from scipy.special import expit
from scipy.stats import chi2_contingency
from statsmodels.discrete.discrete_model import Logit
from typer.testing import CliRunner

from tickratio.cli.simulate import simulate as simulate_command
from tickratio.engine.errors import InputError
from tickratio.engine.estimators.hawkes import fit_hawkes
from tickratio.engine.estimators.marked import fit_marked_ratio
from tickratio.replay.simulation.simulator import simulate
from tickratio.replay.simulation.stock import symbol_of

SESSION = 8.5 * 3600
PROBABILITIES = {"side": "p_buy", "sell": "p_aggressive_if_sell", "buy": "p_aggressive_if_buy"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("simulated"), stocks=2, days=1, orders_per_day=12_000).folder


def truth(folder, symbol="SIMA.PA"):
    parameters = json.loads((folder / "simulation.json").read_text())["stocks"][symbol]
    return pd.read_parquet(folder / "truth" / f"{symbol}-orders.parquet"), parameters


def ticks(folder, pattern):
    rows = pd.concat(map(pd.read_csv, sorted(folder.glob(pattern))), ignore_index=True)
    return rows.assign(time=pd.to_datetime(rows["Date-Time"]).dt.as_unit("ns"))


def seconds(orders):
    return (orders.time - orders.time.iloc[0].floor("D")).dt.total_seconds().to_numpy() - 8 * 3600


def streams(orders):
    buy, hard = (orders.side == "buy").to_numpy(), orders.aggressive.to_numpy()
    return {"Z4": ~buy & hard, "Z5": ~buy & ~hard, "Z6": buy & hard, "Z7": buy & ~hard, "Z8": ~buy, "Z9": buy}


def covariates(orders, hawkes):
    """One session's Z, by direct sums over the last 200 orders. Older ones have decayed to nothing."""
    times = seconds(orders)
    z = {"Z0": 1.0, "Z1": (orders.bid_size - orders.ask_size) / (orders.bid_size + orders.ask_size)}
    for name, member in streams(orders).items():
        intensity = np.full(len(times), hawkes[name]["mu"])
        for back in range(1, 200):
            ages = times[back:] - times[:-back]
            intensity[back:] += member[:-back] * hawkes[name]["alpha"] * np.exp(-hawkes[name]["beta"] * ages)
        z[name] = np.log(intensity)
    return pd.DataFrame(z)


def test_probabilities_follow_the_stated_model_from_an_empty_state_each_day(tmp_path):
    simulate(tmp_path, stocks=1, days=2, orders_per_day=500)
    orders, parameters = truth(tmp_path)
    for day in (orders[:500], orders[500:]):
        z = covariates(day, parameters["hawkes"])
        for ratio, column in PROBABILITIES.items():
            coefficients = pd.Series(parameters["ratios"][ratio])
            expected = expit(z[coefficients.index] @ coefficients)
            assert day[column].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-8)


@pytest.mark.parametrize("symbol", ["SIMA.PA", "SIMB.PA"])
def test_the_two_stage_fit_recovers_the_parameters(folder, symbol):
    orders, parameters = truth(folder, symbol)
    hawkes = {}
    for name, member in streams(orders).items():
        fit = fit_hawkes(seconds(orders)[member], 0, SESSION)
        hawkes[name] = {"mu": fit.mu, "alpha": fit.alpha, "beta": fit.beta}
        assert hawkes[name] == pytest.approx(parameters["hawkes"][name], rel=0.15)
        assert 20 < fit.beta < 500

    z = covariates(orders, hawkes)
    side, sell, buy = parameters["ratios"].values()
    x, y = z[list(side)], z[list(sell)]
    fit = fit_marked_ratio(x, orders.side == "buy", y, orders.aggressive)
    true_values = [*side.values(), *sell.values(), *buy.values()]
    assert (np.abs(fit.coefficients - true_values) < 3.5 * fit.standard_errors).all()
    joint = fit.probabilities(x, y)
    assert np.abs(joint[:, 2:].sum(axis=1) - orders.p_buy).mean() < 0.015
    assert 0.45 < np.mean(joint.argmax(axis=1) == 2 * (orders.side == "buy") + orders.aggressive) < 0.62


def test_stocks_differ(folder):
    first, second = (truth(folder, symbol)[1] for symbol in ("SIMA.PA", "SIMB.PA"))
    assert first["ratios"] != second["ratios"]
    assert first["hawkes"] != second["hawkes"]


@pytest.mark.parametrize("levels", [1, 5])
def test_the_files_show_every_true_order(tmp_path, levels):
    simulate(tmp_path, stocks=1, days=1, orders_per_day=1500, levels=levels)
    orders, parameters = truth(tmp_path)
    depth, trades = ticks(tmp_path, "*depth*"), ticks(tmp_path, "*trades*")
    assert depth.time.is_monotonic_increasing
    assert trades.time.is_monotonic_increasing
    assert (orders.time.diff()[1:] >= pd.Timedelta("1ms")).all()
    assert 8 < len(depth) / len(orders) < 15
    assert (depth.filter(like="Size") > 0).all(axis=None)
    ladder = [*depth.filter(like="BidPrice").columns[::-1], *depth.filter(like="AskPrice").columns]
    assert len(ladder) == 2 * levels
    assert (np.diff(depth[ladder]) > 0).all()

    best = depth[["L1-BidPrice", "L1-BidSize", "L1-AskPrice", "L1-AskSize"]].to_numpy().tolist()
    prints = list(trades[["time", "Price", "Volume"]].itertuples(index=False))
    lag, jitter = pd.Timedelta(milliseconds=parameters["trade_lag_ms"]), pd.Timedelta("3ms")
    at = hidden = sweeps = split = 0
    for order, end in zip(orders.itertuples(), depth.time.searchsorted(orders.time, "right"), strict=True):
        side = 2 * (order.side == "buy")
        before = [order.bid, order.bid_size, order.ask, order.ask_size]
        start = max(row for row in range(max(end - 10, 0), end) if best[row] == before)
        assert depth.time[start + 1] == order.time
        assert (best[end - 1][side] != before[side]) == order.aggressive
        assert best[end - 1][2 - side : 4 - side] == before[2 - side : 4 - side]
        if order.bid < prints[at].Price < order.ask:
            at, hidden = at + 1, hidden + 1
        fills = []
        while sum(fill.Volume for fill in fills) < order.size:
            fills.append(prints[at])
            at += 1
        assert sum(fill.Volume for fill in fills) == order.size
        assert fills[0].Price == before[side]
        assert all(abs(fill.time - order.time - lag) <= jitter for fill in fills)
        sweeps += fills[-1].Price != fills[0].Price
        split += len(fills) > len({fill.Price for fill in fills})
    assert at == len(prints)
    assert min(hidden, sweeps, split) > 20


def test_independent_classes_depend_on_nothing(tmp_path):
    simulate(tmp_path, stocks=1, days=1, orders_per_day=8000, independent=True)
    orders, parameters = truth(tmp_path)
    classes = (2 * (orders.side == "buy") + orders.aggressive).to_numpy()
    assert np.bincount(classes) / len(classes) == pytest.approx([0.22, 0.18, 0.42, 0.18], abs=0.02)
    assert chi2_contingency(pd.crosstab(classes[1:], classes[:-1])).pvalue > 0.001
    z = covariates(orders, parameters["hawkes"])
    for outcome in (orders.side == "buy", orders.aggressive):
        assert Logit(outcome, z).fit(disp=False).llr_pvalue > 0.001


def test_a_seed_fixes_the_bytes_and_one_file_holds_the_same_rows(tmp_path):
    def contents(name, **options):
        simulate(tmp_path / name, **{"stocks": 2, "days": 2, "orders_per_day": 50} | options)
        return {path.name: path.read_bytes() for path in sorted((tmp_path / name).rglob("*.*"))}

    first, joined = contents("first"), contents("joined", one_file=True)
    name = "SIMA.PA-2015-01-05-depth.csv.gz"
    assert contents("again") == first
    assert first[name][4:8] == bytes(4)  # the date in the gzip header
    assert contents("fewer", stocks=1, days=1)[name] == first[name]
    assert contents("other", stocks=1, seed=1)[name] != first[name]
    for kind in ("trades", "depth"):
        parts = [gzip.decompress(data).splitlines() for name, data in first.items() if kind in name]
        whole = gzip.decompress(joined[f"simulated-{kind}.csv.gz"]).splitlines()
        assert whole == [parts[0][0], *(row for part in parts for row in part[1:])]


def test_sessions_keep_paris_hours_over_a_weekend_and_a_change_of_clocks(tmp_path):
    simulate(tmp_path, stocks=1, days=2, orders_per_day=300, first_day=date(2015, 3, 27))
    rows = ticks(tmp_path, "*.csv.gz")
    local = rows.time.dt.tz_convert("Europe/Paris")
    assert set(zip(local.dt.day, rows["GMT Offset"], strict=True)) == {(27, 1), (30, 2)}
    clock = local.dt.strftime("%H:%M")
    assert clock.min() == "09:00"
    assert "17:15" < clock.max() < "17:30"


def test_symbols_never_repeat():
    assert [symbol_of(n) for n in (0, 25, 26, 702)] == ["SIMA.PA", "SIMZ.PA", "SIMAA.PA", "SIMAAA.PA"]


@pytest.mark.parametrize(
    "options", [{"stocks": 0}, {"days": -1}, {"orders_per_day": 10**8}, {"levels": 101}, {"seed": -1}]
)
def test_bad_settings_write_nothing(tmp_path, options):
    with pytest.raises(InputError, match="cannot simulate"):
        simulate(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_labels_its_output_and_never_overwrites(tmp_path):
    app = typer.Typer()
    app.command()(simulate_command)
    arguments = ["--out", str(tmp_path), "--stocks", "1", "--days", "2", "--orders", "1", "--one-file"]
    assert "Simulated 2 market orders" in CliRunner().invoke(app, arguments).output
    assert json.loads((tmp_path / "simulation.json").read_text())["simulated"] is True
    assert len(list(tmp_path.glob("*.csv.gz"))) == 2
    with pytest.raises(InputError, match="not an empty folder"):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    with pytest.raises(InputError, match="cannot create"):
        simulate(tmp_path / "simulation.json" / "out")
