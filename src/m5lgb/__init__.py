"""Retail demand forecasting with LightGBM."""
