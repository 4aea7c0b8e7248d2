"""The rule that `live` never removes recorded results that it cannot make again from the topic.

A resume rolls the tables back to the last snapshot, and reads the later ticks again. This is checked first.
"""

import logging
import shutil
import time
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
from confluent_kafka.admin import OffsetSpec

from tickratio.engine.errors import InputError
from tickratio.flows.live.catalogue import CONNECT_SECONDS, Catalogue
from tickratio.flows.live.topic import Subscription
from tickratio.flows.runtime.plan import RUN_TABLES
from tickratio.replay.venues import market_of
from tickratio.store.dataset import UNFILED, parts_by_stock, session_of
from tickratio.store.files import file_name, writing
from tickratio.store.migrations.format_3 import STOCK_FILES, shard_of_format_4
from tickratio.store.recovery import STOCKS_STEP, TOPIC_STEP, explaining_damaged_state, latest_snapshots
from tickratio.store.row_files import check_size, rows_file
from tickratio.store.run_folder import RunFolder

log = logging.getLogger("tickratio")

Written = dict[tuple[str, str], tuple[str, int]]  # by table and stock's file name: a session, and its rows


def check_live_resumes(run: RunFolder, catalogue: Catalogue, subscription: Subscription) -> None:
    """For the command that holds the folder. Raises InputError if going on would lose results."""
    database = run.recovery / "live"
    consumers, written = latest_snapshots(database, TOPIC_STEP), _written(run, database)
    states = [consumers.get(str(n)) or subscription.first_state(n) for n in range(subscription.consumers)]
    if not (cause := _why_not_again(catalogue, subscription.topic, states, must_know=not written)):
        return
    if not (parts := _rolled_back(run, written)):
        return
    if not written:
        raise InputError(
            f"{run.recovery} is gone or has no snapshot, and the tables of {run.path} cannot be made again, "
            f"since {cause}. Restore that folder from a copy; or keep this run as it is, and use another "
            "--out; or discard it with --overwrite"
        )
    if not subscription.skip_expired:
        raise InputError(
            f"{run.path} has rows from after its last snapshot that cannot be made again, since {cause}. "
            f"Add --skip-expired to go on, and keep those rows in {run.set_aside}; or use another --out"
        )
    folder = run.set_aside / time.strftime("%Y-%m-%dT%H%M%SZ", time.gmtime())
    with writing(folder):
        for part in parts:
            (folder / part.parent.name).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(part, folder / part.parent.name / part.name)
    log.warning("The rows from after the last snapshot are kept in %s, since %s", folder, cause)


def _written(run: RunFolder, database: Path) -> Written:
    """How far the snapshot has each stock's tables. It reads every stock's state, so damage shows here."""
    written: Written = {}
    with explaining_damaged_state(database):
        shards = {name: each["state"] for name, each in latest_snapshots(database, STOCKS_STEP).items()}
        for name, shard in shards.items():
            for processor in shard_of_format_4(shard, run.recovery, run.settings(), market_of)["processors"]:
                for segment in processor["unfiled"].get("segments", ()):
                    if not segment["rows"]:
                        check_size(rows_file(run.recovery, name, segment["number"]), segment["size"])
                for facts, positions in zip(processor["core"]["facts"], processor["positions"], strict=True):
                    for table, position in positions.items():
                        written[table, file_name(facts["symbol"])] = position["session"], position["written"]
    if all(isinstance(shard, bytes) for shard in shards.values()):  # no snapshot of an earlier format is left
        shutil.rmtree(run.recovery / STOCK_FILES, ignore_errors=True)
    return written


def _why_not_again(catalogue: Catalogue, topic: str, states: list[dict[str, Any]], must_know: bool) -> str:
    """Why the messages after these consumers' offsets cannot all be read again. Empty if they can.

    Unless it `must_know`, a partition whose leader is down counts as whole, so that the others can go on.
    """
    topic_id = catalogue.topic_id(topic)
    if topic_id and any(state.get("topic_id") not in (None, topic_id) for state in states):
        return f"the topic {topic} was deleted and made again"
    leaders = {number: each.leader for number, each in catalogue.cluster.topics[topic].partitions.items()}
    oldest = catalogue.offsets(topic, leaders, OffsetSpec.earliest(), CONNECT_SECONDS)
    ends = catalogue.offsets(topic, leaders, OffsetSpec.latest(), CONNECT_SECONDS)
    stands = {partition: offset for state in states for partition, offset in state["offsets"].items()}
    if expired := sum(max(offset - stands.get(partition, 0), 0) for partition, offset in oldest.items()):
        return f"{expired:,} messages of {topic} have expired"
    if any(stands.get(partition, 0) > end for partition, end in ends.items()):
        return f"the log of {topic} was truncated"
    if must_know and (silent := sorted(leaders.keys() - oldest.keys())):
        return f"no leader answers for the partitions {silent} of {topic} (try again once one does)"
    return ""


def _rolled_back(run: RunFolder, written: Written) -> list[Path]:
    """The tables' files that have rows from after the snapshot."""
    parts = [] if written else list(run.path.glob(f"*/{UNFILED}*"))
    for table in (*RUN_TABLES, run.forecasts.name):
        for stock, names in parts_by_stock(run.path / table).items():
            session, rows = written.get((table, stock), ("", 0))
            for name in names:
                path = run.path / table / name
                if session_of(name) == session:
                    rows -= pq.read_metadata(path).num_rows
                if session_of(name) > session or (session_of(name) == session and rows < 0):
                    parts.append(path)
    return parts
