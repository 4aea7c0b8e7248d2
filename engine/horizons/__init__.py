"""Forecasts within a horizon: their covariates, model, outcomes and scores, and the timing of an order."""
