"""The batch jobs on a run folder's orders: refitting, pooled refitting and model selection."""
