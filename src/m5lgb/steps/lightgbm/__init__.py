"""Pooled LightGBM."""
