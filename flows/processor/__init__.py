"""The core, with what a run adds to it: fitting, tables and each stock's status."""
