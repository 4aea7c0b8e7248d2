"""Related books in `Forecasters` and in `tickratio.forecast`, against a loop that relays quotes itself."""

import contextlib
import pickle
import shutil

import pytest
from loops import assert_rows, row_of
from two_venues import as_received, give, saved, venues

from tickratio import Forecaster, Forecasters, forecast, load_fit, read_ticks


def as_levels(ticks):
    """Each book as its changes, so that no single tick has the best quotes."""
    books = {"bid": {}, "ask": {}}
    for tick in ticks:
        if tick["type"] != "book":
            yield tick
            continue
        clocks = {key: tick[key] for key in ("symbol", "time", "received") if key in tick}
        new = {side: dict(map(tuple, tick[f"{side}s"])) for side in books}
        changes = [
            (side, price, new[side].get(price, 0)) for side in books for price in {*books[side], *new[side]}
        ]
        for side, price, size in sorted(changes, key=lambda change: change[2]):
            if size != books[side].get(price):
                yield clocks | {"type": "level", "side": side, "price": price, "size": size}
        books = new


@pytest.mark.parametrize("without", [None, "MAIN"])
def test_the_quotes_reach_the_other_book_even_from_one_with_no_fit(group_fits, tmp_path, without):
    store = shutil.copytree(group_fits, tmp_path / "fits", ignore=lambda *_: [without])
    forecasters, single, rows = Forecasters(store), Forecaster(load_fit(store, "SIDE")), []
    for at, tick in enumerate(as_received(*venues(1))):
        forecasters = pickle.loads(pickle.dumps(forecasters)) if at % 1500 == 2 else forecasters
        forecasters.take(tick)
        give(single, "SIDE", tick)
        assert forecasters["SIDE"].latest == single.latest
        rows += [row_of(single.latest, single.within("1s"))] * (tick["symbol"] == "SIDE")
    assert (forecasters["MAIN"].latest is None) == bool(without)
    files = saved(tmp_path, "day", *venues(1))
    with pytest.warns(UserWarning, match="no earlier fit") if without else contextlib.nullcontext():
        table = forecast(files, store, horizon="1s")
    assert_rows(table[-len(rows) :], rows)


def test_on_a_feed_of_levels_the_loop_the_table_and_its_times_agree(group_fits, tmp_path):
    files = saved(tmp_path, "day", *(list(as_levels(book)) for book in venues(1)))
    forecasters, rows = Forecasters(group_fits), {"MAIN": [], "SIDE": []}
    standing = {}
    for tick in read_ticks(files).read_all().to_pylist():
        rows[tick["symbol"]].append(row_of(forecasters.take(tick), forecasters[tick["symbol"]].within("1s")))
        standing[tick["received"] or tick["time"]] = forecasters["SIDE"].latest
    assert_rows(forecast(files, group_fits, horizon="1s"), rows["MAIN"] + rows["SIDE"])
    at = {"symbol": ["SIDE"] * len(standing), "time": list(standing)}
    given = forecast(files, group_fits, at)["p_buy"].to_pylist()
    assert given == [each and each.p_buy for each in standing.values()]
    assert given != forecast(files, group_fits, at, related="none")["p_buy"].to_pylist()


def test_a_missing_related_book_is_named(group_fits, tmp_path):
    with pytest.warns(UserWarning, match="SIDE: the input lacks the related MAIN"):
        forecast(saved(tmp_path, "day", *venues(1)), group_fits, symbols="SIDE")
