"""What runs the stages: the two drivers, processes, background work and heartbeats."""
