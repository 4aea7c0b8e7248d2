"""Accuracy and the other scores of predictions and forecasts."""
