"""Synthetic tick files with known parameters."""
