"""The Bytewax dataflows, the run folder and the store of fits."""
