"""The stateful steps of the predict flow. Each holds one stock."""
