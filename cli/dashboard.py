"""`tickratio dashboard`, and --serve."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from tickratio.cli.groups import with_groups
from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND
from tickratio.engine.settings import duration

if TYPE_CHECKING:
    import socket

    from tickratio.dashboard.alerts import Limits


@dataclass(frozen=True)
class SiteOptions:
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="The dashboard's port; 0 takes a free one.")
    ] = 8050
    host: Annotated[
        str,
        Option(
            metavar="ADDRESS", help="Where the dashboard listens. Any address but loopback needs a token."
        ),
    ] = "127.0.0.1"
    token: Annotated[
        str | None,
        Option(
            envvar="TICKRATIO_TOKEN",
            metavar="TEXT",
            help="The secret that the dashboard asks its visitors for.",
        ),
    ] = field(default=None, repr=False)
    stale_feed: Annotated[
        str, Option(metavar="TIME", help="Raise an alert when a live stock has had no tick for this long.")
    ] = "60s"
    stale_fit: Annotated[
        str, Option(metavar="TIME", help="Raise an alert when a stock's fit is this old.")
    ] = "120h"

    def limits(self) -> "Limits":
        from tickratio.dashboard.alerts import Limits

        feed, fit = duration("--stale-feed", self.stale_feed), duration("--stale-fit", self.stale_fit)
        return Limits(feed / SECOND, fit / SECOND)

    def listen(self) -> "socket.socket":
        """Opens the port, and says where it is."""
        import socket

        from tickratio.dashboard.access import is_loopback

        if not (self.token or is_loopback(self.host)):
            raise InputError(
                f"--host {self.host} is open to other machines: set TICKRATIO_TOKEN, or give --token"
            )
        is_v6 = ":" in self.host
        try:
            listener = socket.create_server(
                (self.host, self.port), family=socket.AF_INET6 if is_v6 else socket.AF_INET
            )
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (")[0]
            raise InputError(
                f"cannot listen on {self.host}:{self.port} ({cause}): use another --port or --host"
            ) from None
        address = f"http://{f'[{self.host}]' if is_v6 else self.host}:{listener.getsockname()[1]}/"
        typer.echo(f"Dashboard: {address}{'?token=YOUR_TOKEN' if self.token else ''}", err=True)
        return listener


@dataclass(frozen=True)
class ServeOptions(SiteOptions):
    serve: Annotated[bool, Option("--serve", help="Serve the dashboard, during the run and after it.")] = (
        False
    )


@with_groups
def dashboard(
    run: Annotated[
        Path, Argument(metavar="RUN", help="The folder of a run: finished, under way or to come.")
    ],
    site: SiteOptions,
) -> None:
    """Serve a run's accuracy, forecasts and health, with a JSON API and Prometheus metrics."""
    from tickratio.dashboard.server import serve
    from tickratio.store.run_folder import RunFolder

    if RunFolder(run).exists() or run.is_file():
        RunFolder(run).manifest()
    else:
        typer.echo(f"{run} holds no run yet: waiting for one", err=True)
    limits = site.limits()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    serve(run, site.listen(), site.token, limits)


@contextmanager
def served(run: Path, options: ServeOptions, linger: bool = True) -> Iterator[None]:
    """Under --serve, runs the server in a process of its own. With `linger`, it outlasts the block."""
    if not options.serve:
        yield
        return
    import multiprocessing

    from tickratio.flows.runtime.processes import stop_on_signals

    limits = options.limits()
    with options.listen() as listener:
        server = multiprocessing.get_context("spawn").Process(
            target=_serve_beside, args=(run, listener, options.token, limits), daemon=True
        )
        server.start()
    try:
        yield
        if linger:
            with stop_on_signals() as stop:
                typer.echo("The dashboard stays up: press Ctrl-C to end it.", err=True)
                while server.is_alive() and not stop.wait(0.2):
                    pass
    finally:
        server.kill()
        server.join()


def _serve_beside(*arguments: Any) -> None:
    with suppress(KeyboardInterrupt):
        from tickratio.dashboard.server import serve
        from tickratio.flows.runtime.processes import follow_parent

        follow_parent()
        serve(*arguments)
