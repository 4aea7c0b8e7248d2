"""Runs that grow: which ticks to add, their replay beside the run, and the step that joins the two."""
