"""Forecasts of a simple baseline's error, in units of its own spread."""
