"""`tickratio.features` and its command, against what a replay streams."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import user_models
from command_line import tickratio
from feeds import day_of, save_lines

from tickratio import InputError, Run, features
from tickratio.engine.models.kinds import EXTENDED

PLUGIN = user_models.__name__
MODEL = "marked-extended+deep_imbalance"
RATIOS = {"side": "p_buy", "buy": "p_aggressive_if_buy", "sell": "p_aggressive_if_sell"}

pytestmark = pytest.mark.filterwarnings("ignore:.*no earlier fit")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The ticks of two stocks on two days, their fits, and their replay."""
    folder = tmp_path_factory.mktemp("features")
    messages = [
        m for day in range(2) for seed, symbol in enumerate("AB") for m in day_of(symbol, day, seed=9 * seed)
    ]
    ticks = save_lines(folder / "ticks.jsonl", messages)
    options = "--params", folder / "fits", "--plugin", PLUGIN, "--latency", "2ms"
    tickratio("fit", ticks, *options, "--models", MODEL)
    tickratio("replay", ticks, *options, "--out", folder / "run", "--forecasts", "--warmup", 0)
    return ticks, folder / "fits", Run(folder / "run")


def by_hand(rows, run, part):
    """The probabilities, from the covariates and the coefficients in each row's fit."""
    fits = {fit.id: fit.document[part][MODEL] for fit in run.fits}
    [ratios] = (fits[name] for name in rows.fit.unique())
    scores = {
        column: rows[ratios[r]["covariates"]] @ ratios[r]["coefficients"] for r, column in RATIOS.items()
    }
    return 1 / (1 + np.exp(-pd.DataFrame(scores)))


def test_at_the_order_the_covariates_give_the_streamed_predictions(made):
    ticks, fits, run = made
    table, orders = (
        features(ticks, fits, plugin=PLUGIN, as_published=False).to_pandas(),
        run.orders.to_pandas(),
    )
    assert {*EXTENDED, *(f"Z{k}" for k in range(10)), "deep_imbalance"} <= set(table)
    assert table[list(orders)].to_dict("list") == orders.to_dict("list")
    for symbol in "AB":
        rows = table[table.symbol == symbol].dropna(subset="fit")
        streamed = run.predictions.to_pandas().query("symbol == @symbol and model == @MODEL")
        assert rows.fit.tolist() == streamed.fit.tolist()
        np.testing.assert_allclose(by_hand(rows, run, "models"), streamed[[*RATIOS.values()]], atol=1e-6)


def test_by_default_they_give_the_forecast_that_each_order_met(made):
    ticks, fits, run = made
    table = features(ticks, fits, plugin=PLUGIN, symbols="B").to_pandas()
    rows = table.dropna(subset="fit")
    forecasts = run.forecasts.to_pandas().query("symbol == 'B' and model == @MODEL")
    met = forecasts.iloc[forecasts.time.searchsorted(rows.time - pd.Timedelta("2ms")) - 1]
    assert len(rows) > 200
    np.testing.assert_allclose(by_hand(rows, run, "published"), met[[*RATIOS.values()]], atol=1e-6)


def test_without_an_earlier_fit_what_needs_one_is_null(made):
    ticks, fits, _ = made
    with pytest.warns(UserWarning, match="no earlier fit"):
        bare = features(ticks, as_published=False).to_pandas()
    table = features(ticks, fits, as_published=False).to_pandas()
    first_day = table.time.dt.day == 5
    assert table.fit.isna().equals(first_day)
    assert table.Z4.isna().equals(first_day)
    assert bare.Z4.isna().all()
    known = [name for name in EXTENDED if bare[name].notna().all()]
    assert {"Z1", "Z2", "bid_log_age"} <= set(known)
    pd.testing.assert_frame_equal(bare[known], table[known])


def test_an_order_that_met_no_forecast_is_not_said_to_lack_a_fit(made, tmp_path, recwarn):
    table = features(save_lines(tmp_path / "day.jsonl", day_of("A", 2)), made[1], latency="5s").to_pandas()
    assert 0 < table.Z1.isna().sum() == table.fit.isna().sum() < len(table) / 2
    assert not [each for each in recwarn if "no earlier fit" in str(each.message)]


def test_hours_choose_the_orders(made):
    times = features(made[0], made[1], "12:01-12:02").to_pandas().time
    assert set(times.dt.strftime("%H:%M")) == {"12:01"}
    with pytest.warns(UserWarning, match="every trade is outside the hours"):
        assert features(made[0], hours="01:00-02:00").num_rows == 0


def test_a_frame_gives_what_its_file_gives(simulated):
    paths = [path for path in sorted(simulated.glob("SIMA*.csv*")) if "2015-01-05" in path.name]
    table = features(paths)
    assert table.num_rows > 1000
    assert features([pd.read_csv(path) for path in paths]).equals(table)


def test_the_command_writes_the_same_table(made, tmp_path):
    ticks, fits, _ = made
    command = "features", ticks, "--params", fits, "--out", tmp_path / "x.parquet", "--plugin", PLUGIN
    assert "no earlier fit" in tickratio(*command).err
    assert pq.read_table(tmp_path / "x.parquet").equals(features(ticks, fits, plugin=PLUGIN))
    assert "--overwrite" in tickratio(*command, status=2).err
    for flags, options, said in (
        (["--as-published", "--latency", "5ms"], {"latency": "5ms"}, "as published with a latency of 5ms"),
        (["--at-order"], {"as_published": False}, "at the order"),
    ):
        assert said in tickratio(*command, "--overwrite", *flags).out
        assert pq.read_table(tmp_path / "x.parquet").equals(features(ticks, fits, plugin=PLUGIN, **options))


def test_only_the_covariates_of_the_plugins_given_are_added(made, tmp_path):
    (tmp_path / "other.py").write_text(
        "from tickratio.engine import covariate\n@covariate\ndef second_bid(c): return c.bid_prices[1]"
    )
    table = (
        features(*made[:2], plugin=tmp_path / "other.py", as_published=False).to_pandas().dropna(subset="fit")
    )
    np.testing.assert_allclose(table.second_bid, table.bid - 0.01)
    assert "deep_imbalance" not in table
    assert "second_bid" not in features(made[0]).column_names


def test_mistakes(made, tmp_path):
    with pytest.raises(InputError, match="there is no folder"):
        features(made[0], tmp_path / "absent")
    with pytest.raises(TypeError, match="no option 'latancy'"):
        features(made[0], latancy="1ms")
