"""Tick messages for the live tests, and ways to look into a running flow's folder."""

import json

import pyarrow.parquet as pq
from command_line import read_json
from made_up import DAY, NOON, random_market

from tickratio.dashboard.alerts import Limits
from tickratio.dashboard.run_view import RunView
from tickratio.replay.messages.codec import batches_of, encode_ticks
from tickratio.replay.messages.rules import parse_message
from tickratio.store.files import file_name

AWKWARD_SYMBOLS = ("..", "../x", "</script><b>y", "<b>x</b>", 'a"\\{$_^}')


def day_of(symbol, day=0, events=600, rule="feed", seed=0):
    """Some minutes from noon, UTC, of a market that never closes."""
    messages = encode_ticks(random_market(seed + day, events, rule, NOON + day * DAY))
    return [message.replace(b'"X"', json.dumps(symbol).encode(), 1) for message in messages]


def save_lines(path, messages):
    path.write_bytes(b"\n".join(messages) + b"\n")
    return path


def forecasts_of(forecaster, lines):
    return [
        forecaster.trade(tick["time"], tick["price"], tick["size"], tick.get("side"))
        if tick["type"] == "trade"
        else forecaster.book(tick["time"], tick["bids"], tick["asks"])
        for tick in map(json.loads, lines)
    ]


def status(run, symbol):
    return read_json(run / "stocks" / f"{file_name(symbol)}.json")


def health(run, process=0):
    return read_json(run / "health" / f"process-{process}.json")


def overview(run):
    """As the dashboard has it, under --stale-feed 2s."""
    return RunView(run, Limits(feed_seconds=2)).overview()


def alerts_of(run, kind):
    return [alert for alert in overview(run)["alerts"] if alert["kind"] == kind]


def has_taken(run, symbol, ticks):
    """All of them, the last ones included, which only a silence releases."""
    return status(run, symbol)["totals"]["ticks"] == ticks


def dead_letters(run):
    paths = sorted((run / "dead-letters").glob("*.jsonl"))
    return [json.loads(line) for path in paths for line in path.read_bytes().splitlines()]


def contents(run):
    """Every file of a run that the wall clock does not touch."""
    return {
        path.relative_to(run).as_posix(): (
            pq.read_table(path).to_pydict() if path.suffix == ".parquet" else path.read_text()
        )
        for path in sorted(run.rglob("*"))
        if path.is_file()
        and path.relative_to(run).parts[0] not in ("health", "recovery", ".scratch", ".locks")
    }


def by_the_rules(values):
    """Like `decode_messages`, without its kernel."""
    parsed, rejected = [], []
    for row, value in enumerate(values):
        try:
            parsed.append((row, parse_message(value)))
        except ValueError as error:
            rejected.append((row, str(error)))
    return batches_of(parsed, rejected)


def messages_by_stock(decoded):
    """For each stock, the place of each tick's message."""
    return [decoded.batch.ticks["message"][places] for places in decoded.batch.places_by_stock()]
