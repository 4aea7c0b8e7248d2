"""Tick messages: their rules, a fast scanner for the usual ones, and their encoding."""
