"""The mathematics: arrays in, arrays out. No Bytewax and no I/O."""
