"""The stages that each stock's ticks pass through: plain classes, which `pipeline` puts in order."""
