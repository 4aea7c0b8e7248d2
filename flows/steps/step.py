"""What the steps share: plain snapshots, plain errors, and a timer."""

import pickle
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, ClassVar

from bytewax.operators import StatefulBatchLogic
from isal import isal_zlib

from tickratio.engine.errors import InputError
from tickratio.engine.state import from_plain, to_plain
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.failures import in_flow

Snapshot = dict[str, Any] | None
Output = tuple[list[tuple[str, Any]], bool]


def inflated(snapshot: dict[str, Any]) -> dict[str, Any]:
    return pickle.loads(isal_zlib.decompress(snapshot["deflated"])) if "deflated" in snapshot else snapshot


class Step(StatefulBatchLogic):
    """Items come as (symbol, item), because Bytewax does not tell a step its key."""

    State: ClassVar[Any] = None  # the dataclass that `state` is, if the step keeps any

    @in_flow
    def __init__(self, plan: Plan, snapshot: Snapshot) -> None:
        self.plan, self.symbol = plan, ""
        self.state: Any = None
        self.alarm: datetime | None = None
        self.started = False
        if snapshot:
            try:
                snapshot = inflated(snapshot)
                self.symbol, self.state = snapshot["symbol"], from_plain(self.State, snapshot)
            except Exception as error:
                raise InputError(
                    f"the recovery state in {plan.run.recovery} is damaged ({error}): use another --out"
                ) from None
            self.wake_in(0)  # its files must match the snapshot, even if no tick comes

    def start(self) -> None:
        """Sets up what is not in the state, and the state itself unless it was restored."""

    def process(self, items: list[Any]) -> Iterable[Any]:
        raise NotImplementedError

    def wake(self) -> Iterable[Any]:
        """When the time asked for with `wake_in` has come."""
        return ()

    def end(self) -> Iterable[Any]:
        """At the end of the input, and at a stop."""
        return self.wake()

    def wake_in(self, seconds: float) -> None:
        self.alarm = datetime.fromtimestamp(time.time() + seconds, UTC)

    @in_flow
    def on_batch(self, values: list[tuple[str, Any]]) -> Output:
        if not self.started:
            self.symbol = values[0][0]
            self._start()
        return [(self.symbol, out) for out in self.process([item for _, item in values])], self.RETAIN

    def notify_at(self) -> datetime | None:
        return self.alarm

    @in_flow
    def on_notify(self) -> Output:
        self.alarm = None
        self._start()
        return [(self.symbol, out) for out in self.wake()], self.RETAIN

    @in_flow
    def on_eof(self) -> Output:
        self._start()
        outputs = [(self.symbol, out) for out in self.end()]
        self.alarm = None
        return outputs, self.RETAIN

    def snapshot(self) -> Snapshot:
        if not (self.plan.recover and self.state):
            return {}
        # No tick is handled while Bytewax stores the snapshots, and they are mostly zeros.
        return {
            "deflated": isal_zlib.compress(pickle.dumps({"symbol": self.symbol, **to_plain(self.state)}), 1)
        }

    def _start(self) -> None:
        if not self.started:
            self.start()
            self.started = True
