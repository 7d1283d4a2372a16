"""Folds, scores and rank tests."""
