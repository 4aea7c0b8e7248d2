"""The options of `live` and `publish`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tickratio.engine.errors import InputError
from tickratio.engine.settings import Settings, duration
from tickratio.flows.options import FileOptions, MarketOptions, comma_list

if TYPE_CHECKING:
    from tickratio.flows.live.broker import Broker
    from tickratio.flows.live.output_sink import Destinations
    from tickratio.flows.live.topic import Subscription


@dataclass(frozen=True)
class TopicOptions:
    brokers: Annotated[
        str, Option(metavar="HOST:PORT", help="Kafka's bootstrap servers, with commas between.")
    ]
    topic: Annotated[str, Option(metavar="NAME", help="The topic of tick messages.")]
    kafka: dict[str, Any] | None = field(default=None, metadata={"table": "kafka"}, repr=False)

    def broker(self) -> "Broker":
        from tickratio.flows.live.broker import Broker

        return Broker.configured(self.brokers, self.kafka)


@dataclass(frozen=True)
class ConsumeOptions:
    start: Annotated[
        str, Option(metavar="earliest|latest", help="Where a new run starts. A resumed one goes on.")
    ] = "earliest"
    until_end: Annotated[bool, Option("--until-end", help="Stop at the topic's end.")] = False
    skip_expired: Annotated[
        bool,
        Option("--skip-expired", help="Go on if messages have expired unread, or the log was truncated."),
    ] = False
    skip_overtaken: Annotated[
        bool,
        Option(
            "--skip-overtaken", help="Go on if a stock's ticks in one partition overtake those in another."
        ),
    ] = False
    schema_registry: Annotated[
        str | None, Option(metavar="URL", help="Read Avro messages, with their schemas from here.")
    ] = None
    max_stocks: Annotated[
        int,
        Option(
            min=1, metavar="N", help="The most stocks for each worker. The others' ticks are dead letters."
        ),
    ] = 5000
    max_ahead: Annotated[
        str, Option(metavar="TIME", help="Ticks further ahead of the wall clock go to the dead letters.")
    ] = "72h"
    columns: dict[str, Any] | None = field(default=None, metadata={"table": "columns"})

    def subscription(
        self, source: TopicOptions, market: MarketOptions, consumers: int, settings: Settings
    ) -> "Subscription":
        from tickratio.flows.live.payloads import Payloads
        from tickratio.flows.live.topic import Subscription

        if self.start not in ("earliest", "latest"):
            raise InputError(f"cannot read --start {self.start!r}: use earliest or latest")
        subscription = Subscription(
            source.broker(),
            source.topic,
            consumers,
            until_end=self.until_end,
            skip_expired=self.skip_expired,
            symbols=frozenset(comma_list(market.symbols)),
            max_stocks=self.max_stocks,
            max_ahead=min(duration("--max-ahead", self.max_ahead), 1 << 62),
            lateness=settings.lateness,
            groups=settings.groups,
            skip_overtaken=self.skip_overtaken,
            schema_registry=self.schema_registry,
            reading=FileOptions(mapping=self.columns).read_options(market),
        )
        Payloads(subscription)  # so that a mistake in its settings leaves no run folder
        return subscription


@dataclass(frozen=True)
class OutputOptions:
    out_topic: Annotated[
        str | None, Option(metavar="NAME", help="Send forecasts, predictions and accuracy to this topic.")
    ] = None
    forecast_topic: Annotated[
        str | None, Option(metavar="NAME", help="Send forecasts to this topic instead.")
    ] = None
    prediction_topic: Annotated[
        str | None, Option(metavar="NAME", help="Send scored predictions to this topic instead.")
    ] = None
    accuracy_topic: Annotated[
        str | None, Option(metavar="NAME", help="Send running accuracy to this topic instead.")
    ] = None
    dead_letter_topic: Annotated[
        str | None, Option(metavar="NAME", help="Also send unusable messages here, with the reason.")
    ] = None
    stdout: Annotated[
        bool, Option("--stdout", help="Print forecasts, predictions and accuracy as JSON Lines.")
    ] = False

    def destinations(self, input_topic: str) -> "Destinations":
        from tickratio.flows.live.output_sink import Destinations

        topics = {
            "forecast": self.forecast_topic or self.out_topic,
            "prediction": self.prediction_topic or self.out_topic,
            "accuracy": self.accuracy_topic or self.out_topic,
            "dead_letter": self.dead_letter_topic,
        }
        if input_topic in topics.values():
            raise InputError(f"{input_topic} is both the input and an output: name another topic")
        return Destinations({kind: topic for kind, topic in topics.items() if topic}, self.stdout)


@dataclass(frozen=True)
class ClusterOptions:
    addresses: Annotated[
        str | None, Option(metavar="HOST:PORT,...", help="For several machines: every process's address.")
    ] = None
    process_id: Annotated[
        int, Option(min=0, metavar="N", help="This process's place in --addresses, from 0.")
    ] = 0

    def checked(self, workers: int, overwrite: bool) -> tuple[str, ...]:
        addresses = comma_list(self.addresses)
        if self.process_id >= max(len(addresses), 1):
            raise InputError(
                f"--process-id {self.process_id} has no address: list every process in --addresses"
            )
        if addresses and (workers > 1 or overwrite):
            raise InputError("--addresses starts one process of several: leave out --workers and --overwrite")
        for address in addresses:
            host, _, port = address.rpartition(":")
            if not (host and port.isdecimal() and int(port) < 65536):
                raise InputError(f"cannot read the address {address!r}: write it as HOST:PORT")
        return addresses
