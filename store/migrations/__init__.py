"""Brings stored state up to today's format, one format at a time.

Each step turns plain data into plain data, and knows nothing of today's classes, so it never has to change.
"""
