"""Hydra configuration, shipped as m5lgb.conf."""
