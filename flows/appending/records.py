"""What a run knows of its stocks' inputs and states."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from tickratio.replay.venues import market_of
from tickratio.store.inputs import Inputs, checkpoint_file, load_checkpoint, save_checkpoint
from tickratio.store.migrations.format_3 import state_of_format_4
from tickratio.store.run_folder import RunFolder


@dataclass
class Records:
    """What a command finds out about them stays in memory until `save`, so that a refusal changes nothing."""

    run: RunFolder
    inputs: dict[str, Inputs] = field(default_factory=dict)  # by symbol
    unsaved: set[str] = field(default_factory=set)  # the symbols whose inputs differ from the stored ones
    unsaved_states: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)  # by symbol, session

    def has_state(self, symbol: str, session: str) -> bool:
        return (symbol, session) in self.unsaved_states or checkpoint_file(self.run, symbol, session).exists()

    def state(self, symbol: str, session: str) -> dict[str, Any]:
        """Return the stock's state after that session."""
        if unsaved := self.unsaved_states.get((symbol, session)):
            return deepcopy(unsaved)
        return state_of_format_4(
            symbol, load_checkpoint(self.run, symbol, session), self.run.settings(), market_of(symbol)
        )

    def save(self) -> None:
        for (symbol, session), states in self.unsaved_states.items():
            save_checkpoint(self.run, symbol, session, states)
        for symbol in self.unsaved:
            self.inputs[symbol].save(self.run)
