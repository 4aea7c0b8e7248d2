"""What is kept on disk: the run folder, its tables and the store of fits. No Bytewax."""
