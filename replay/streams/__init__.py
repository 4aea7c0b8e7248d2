"""Finds each stock's files, and merges and paces them into one stream of ticks."""
