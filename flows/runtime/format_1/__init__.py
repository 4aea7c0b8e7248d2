"""Brings a run of format 1 up to today's, so that it can resume. Nothing else knows that format's state."""
