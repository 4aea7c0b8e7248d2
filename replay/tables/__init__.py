"""Ticks out of any table, given a layout that says which column holds what."""
