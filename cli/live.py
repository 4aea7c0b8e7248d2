"""`tickratio live` and `publish`."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from tickratio.cli.dashboard import ServeOptions, served
from tickratio.cli.groups import with_groups
from tickratio.cli.kafka_options import ClusterOptions, ConsumeOptions, OutputOptions, TopicOptions
from tickratio.cli.options import Paths
from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND
from tickratio.engine.settings import Settings, duration, snapshot_seconds
from tickratio.flows.group_options import Related, group_fields
from tickratio.flows.options import (
    FileOptions,
    MarketOptions,
    ModelOptions,
    Overwrite,
    PredictOptions,
    SnapshotEvery,
    Speed,
    StockOptions,
    Workers,
)

if TYPE_CHECKING:
    from tickratio.store.run_folder import RunFolder

FIRST_PROCESS_SECONDS = 120  # for which the others wait for it to make the run folder


@with_groups
def live(
    source: TopicOptions,
    out: Annotated[Path, Option(metavar="RUN", help="The run folder. If it exists, the run resumes.")],
    *,
    params: Annotated[
        Path | None, Option(metavar="DIR", help="The store of fits, made if missing. Default: RUN/fits.")
    ] = None,
    consume: ConsumeOptions,
    outputs: OutputOptions,
    model: ModelOptions,
    predict: PredictOptions,
    market: MarketOptions,
    refit: Annotated[bool, Option(help="Refit when a session ends, and store the fit in --params.")] = True,
    recover: Annotated[bool, Option(help="Take snapshots, and resume from them.")] = True,
    snapshot_every: SnapshotEvery = "2min",
    renew_every: Annotated[
        str,
        Option(
            metavar="TIME", help="During a silence, send the horizons' forecasts anew this often. 0: never."
        ),
    ] = "1s",
    simulated: Annotated[
        bool, Option("--simulated", help="Label the results as from simulated data.")
    ] = False,
    workers: Workers = 1,
    cluster: ClusterOptions,
    overwrite: Overwrite = False,
    serve: ServeOptions,
) -> None:
    """Read ticks from Kafka: forecast the next order, score each one, and refit after each session.

    Stop it with Ctrl-C or SIGTERM. After a stop or a crash, the same command resumes.
    """
    from tickratio.cli import display
    from tickratio.flows.live.catalogue import Catalogue
    from tickratio.flows.live.resume import check_live_resumes
    from tickratio.flows.runtime.plan import RUN_TABLES, Mode, Plan
    from tickratio.flows.runtime.stage import require_bytewax
    from tickratio.store.fit_store import FitStore
    from tickratio.store.run_folder import RunFolder, manifest_of
    from tickratio.store.upgrade import upgrade

    require_bytewax("`live`")
    run, addresses = RunFolder(out), cluster.checked(workers, overwrite)
    store = _prepared_store(params, run, overwrite)
    if cluster.process_id:
        _wait_for(run)
    earlier: dict[str, Any] = run.manifest() if run.exists() and not overwrite else {}
    usual = earlier["settings"] if earlier else FitStore(store).newest_settings()
    settings = market.settings(**model.fields(usual), **predict.fields(usual))
    # A run keeps its number of consumers, which its snapshots name. Bytewax shares them among any workers.
    consumers = earlier.get("fixed", {}).get("consumers", len(addresses) or workers)
    subscription = consume.subscription(source, market, consumers, settings)
    destinations = outputs.destinations(source.topic)
    with _recording_failure(run, earlier.get("fixed", {}).get("topic") == source.topic):
        catalogue = Catalogue(subscription.broker)
        partitions = catalogue.partitions(source.topic)
        catalogue.check_keeps_ticks(source.topic)
        latest = consume.start == "latest"
        start = earlier.get("start") or catalogue.start_of(source.topic, latest)
    if latest or "start" in earlier:  # otherwise the oldest messages may expire before it is ready
        subscription = replace(subscription, start=start)
    fixed = {
        "topic": source.topic,
        "symbols": sorted({symbol.upper() for symbol in subscription.symbols}),
        "symbols_in_mixed_case": sorted(s for s in subscription.symbols if s not in (s.upper(), s.lower())),
        "params": params and str(params.resolve()),
        "consumers": consumers,
        "simulated": simulated,
    }
    manifest = manifest_of("live", settings, recover=recover, simulated=simulated, fixed=fixed)
    manifest["start"] = start

    from tickratio.flows.live.flow import Live, run_first, run_process

    mode = Mode.BACKLOG if consume.until_end else Mode.REAL_TIME
    snapshots = snapshot_seconds(snapshot_every) if recover else None
    if 0 < (renewal := duration("--renew-every", renew_every)) < 10 * MILLISECOND:
        raise InputError(f"--renew-every is {renew_every}: give 10ms or more, or 0 for no renewals")
    plan = Plan(run, settings, store, mode, (*RUN_TABLES, "forecasts"), refit, snapshots, renewal)
    job = Live(plan, subscription, destinations)
    if cluster.process_id:
        if recover:
            run.check_resumable(manifest)
        with _recording_failure(run, False):
            run_process(job, "member", cluster.process_id, addresses)
        return
    with served(out, serve, linger=consume.until_end):
        with run.claim(manifest, overwrite) as resumed, _recording_failure(run, True, is_held=True):
            if resumed:
                upgrade(run)
                check_live_resumes(run, catalogue, subscription)
            for topic in sorted(set(destinations.topics.values())):
                if catalogue.ensure(topic, len(partitions)):
                    display.errors.print(f"Created the topic {topic}")
            del catalogue  # closes its connections
            display.errors.print(f"{'Resuming' if resumed else 'Starting'} {out} on {source.topic}")
            stopped = run_first(job, workers, addresses)
        with redirect_stdout(sys.stderr) if outputs.stdout else nullcontext():
            _show_ending(run, stopped, recover)


@with_groups
def publish(
    paths: Paths,
    target: TopicOptions,
    *,
    partitions: Annotated[
        int, Option(min=1, max=10_000, metavar="N", help="Partitions of the topic, if it has to be created.")
    ] = 1,
    speed: Speed = None,
    related: Related = None,
    market: StockOptions,
    files: FileOptions,
) -> None:
    """Send tick files to Kafka as tick messages, at full speed or paced."""
    from rich.progress import Progress

    from tickratio.cli import display, inputs
    from tickratio.flows.live.catalogue import Catalogue
    from tickratio.flows.live.publish import publish_streams
    from tickratio.flows.runtime.processes import stop_on_signals

    groups = Settings(**group_fields(related, files.venues)).groups
    broker, streams = target.broker(), inputs.open_streams(paths, files, market, related)
    catalogue = Catalogue(broker)
    if catalogue.ensure(target.topic, partitions):
        display.errors.print(f"Created the topic {target.topic}")
    catalogue.refuse_compacted(target.topic)
    bar = Progress(console=display.errors, transient=True, disable=not display.errors.is_terminal)
    with stop_on_signals() as stop, bar:
        task = bar.add_task("Sending", total=sum(stream.size for stream in streams))

        def show(ticks: int) -> None:
            bar.update(
                task, completed=sum(s.size * s.progress for s in streams), description=f"{ticks:,} ticks"
            )

        sent = publish_streams(streams, groups, broker, target.topic, market.market(), speed, stop, show)
    inputs.warn_of_reading(streams)
    display.say(
        f"Sent {sent.total():,} ticks of {len(sent):,} stock{'s' * (len(sent) != 1)} to {target.topic}"
    )
    if inputs.is_simulated(streams):
        display.say("They are SIMULATED: give `tickratio live` --simulated, so that its results say so.")
    if stop.is_set():
        display.errors.print("Stopped before the end")
        raise typer.Exit(1)


@contextmanager
def _recording_failure(run: "RunFolder", is_ours: bool, is_held: bool = False) -> Iterator[None]:
    """So that the dashboard gives the same cause as the terminal."""
    from tickratio.flows.runtime.failures import PeerLost
    from tickratio.flows.runtime.monitor import record_failure

    try:
        yield
    except (Exception, PeerLost) as error:
        if is_ours:
            with suppress(InputError), nullcontext() if is_held else run.lock("run"):
                record_failure(run, error)
        if isinstance(error, PeerLost):
            raise OSError(str(error)) from None
        raise


def _prepared_store(params: Path | None, run: "RunFolder", overwrite: bool) -> Path:
    from tickratio.flows.replay_files import check_store
    from tickratio.store.files import writing

    if params and (params.exists() or not params.resolve().is_relative_to(run.path.resolve())):
        with writing(params):
            params.mkdir(parents=True, exist_ok=True)
        check_store(params, run, overwrite)
    return params or run.fits


def _wait_for(run: "RunFolder") -> None:
    deadline = time.monotonic() + FIRST_PROCESS_SECONDS
    while not (run.exists() and run.scratch.exists()):
        if time.monotonic() > deadline:
            raise InputError(
                f"process 0 has not made {run.path}: start it, with --out on a shared file system"
            )
        time.sleep(0.1)


def _show_ending(run: "RunFolder", stopped: bool, recover: bool) -> None:
    from tickratio.cli import display
    from tickratio.cli.replay import show_results

    show_results(run)
    health = run.processes()
    if others := sum(process.get("other_symbols", 0) for process in health):
        display.say(f"{others:,} ticks were of stocks outside --symbols")
    if tombstones := sum(process.get("tombstones", 0) for process in health):
        display.say(f"{tombstones:,} messages were tombstones, and were passed over")
    if stopped:
        display.say("Stopped. The same command resumes." if recover else "Stopped.")
