"""Trading that goes on after the calendar's close is kept, or a warning says how to keep it."""

import re

import pandas as pd
from command_line import tickratio
from feeds import save_lines
from made_up import random_market

from tickratio.replay.messages.codec import encode_ticks


def ticks_from(start, path):
    """About twelve minutes."""
    return save_lines(path, encode_ticks(random_market(0, 4000, start=pd.Timestamp(start).value)))


def orders_of(ticks, *options):
    said = tickratio("orders", ticks, "--out", ticks.with_suffix(".parquet"), "--overwrite", *options).err
    return len(pd.read_parquet(ticks.with_suffix(".parquet"))), " ".join(said.split())


def test_cme_trades_until_a_quarter_past_twelve_on_a_half_day(tmp_path):
    ticks = ticks_from("2023-11-24T11:58-06:00", tmp_path / "ticks.jsonl")
    assert orders_of(ticks, "--calendar", "CMES") == orders_of(ticks, "--hours", "00:00-24:00")


def test_the_warning_of_a_later_close_gives_the_hours_that_keep_every_order(tmp_path):
    ticks = ticks_from("2023-11-21T15:52-05:00", tmp_path / "ticks.jsonl")
    every, _ = orders_of(ticks, "--hours", "00:00-24:00")
    some, said = orders_of(ticks, "--calendar", "XNYS")
    (hours,) = re.findall(r"--hours (\S+)", said)
    assert some < every
    assert orders_of(ticks, "--calendar", "XNYS", "--hours", hours) == (every, "")
