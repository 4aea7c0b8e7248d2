"""Tick files in, batches of ticks out: readers, pacing and the simulator."""
