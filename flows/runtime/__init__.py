"""What runs a flow: processes, recovery, heartbeats and errors."""
