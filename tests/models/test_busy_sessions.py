import numpy as np
import pytest
import statsmodels.api as sm
from command_line import read_json, tickratio

from tickratio import features
from tickratio.flows.processor import filing

MOST = 400  # of about 1,500 orders


@pytest.fixture
def day(simulated, monkeypatch):
    """Stored in many parts, of which a fit must pass over the first."""
    monkeypatch.setattr(filing, "REPLAY_PART_ROWS", 170)
    monkeypatch.setattr(filing, "WIDE_PART_ROWS", 90)
    return sorted(simulated.glob("SIMA.PA-2015-01-05-*.csv.gz"))


def fitted(source, folder, *options):
    tickratio("fit", *source, "--params", folder, "--models", "marked-12-1-1", *options)
    (path,) = folder.glob("*/*.json")
    return read_json(path)


def test_only_the_latest_orders_are_fitted(day, tmp_path):
    fit = fitted(day, tmp_path, "--max-orders", MOST)
    assert fit["orders"] == MOST
    for key, as_published in (("models", False), ("published", True)):
        with pytest.warns(UserWarning, match="no earlier fit"):
            table = features(day, as_published=as_published).to_pandas()[-MOST:]
        x = sm.add_constant(table[["Z1", "Z2"]].to_numpy())
        if not as_published:
            x[0, 2] = 0  # as for a session's first order
        expected = sm.Logit((table.side == "buy").to_numpy(), x).fit(disp=0).params
        np.testing.assert_allclose(fit[key]["marked-12-1-1"]["side"]["coefficients"], expected, atol=1e-4)
    assert np.datetime64(fit["start"][:-1]) <= table.time.iloc[0].to_datetime64()
    assert fit["hawkes"]["Z8"]["events"] + fit["hawkes"]["Z9"]["events"] <= MOST


def test_the_hours_come_before_the_limit(day, tmp_path):
    tickratio("replay", *day, "--out", tmp_path / "run", "--models", "last-order")
    options = "--max-orders", MOST, "--hours", "09:00-14:00"
    of_run, of_files = (
        fitted([tmp_path / "run"], tmp_path / "a", *options),
        fitted(day, tmp_path / "b", *options),
    )
    assert of_run["orders"] == MOST
    assert (of_run["start"], of_run["models"]) == (of_files["start"], of_files["models"])


def test_the_limit_can_be_lifted_and_never_undercuts_the_least(day, tmp_path):
    assert fitted(day, tmp_path / "all", "--max-orders", 0)["orders"] > 3 * MOST
    assert fitted(day, tmp_path / "least", "--max-orders", 10, "--min-orders", MOST)["orders"] == MOST
    assert "--max-orders" in tickratio("fit", *day, "--params", tmp_path, "--max-orders", -1, status=2).err
