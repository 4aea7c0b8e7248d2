"""The core: all of a worker's stocks in arrays, and the compiled steps that take a batch through them.

A tick passes `forecast`, `settle`, `label`, `predict` and `score`, in that order. `core` calls them.
"""
