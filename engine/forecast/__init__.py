"""The forecast: a function of the ticks received so far, advanced in place."""
