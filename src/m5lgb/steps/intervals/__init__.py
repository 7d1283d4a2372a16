"""Layers that add quantiles to any point forecaster."""
