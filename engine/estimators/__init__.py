"""The estimators of the paper: Hawkes processes, ratio models, selection. They know nothing of ticks."""
