"""Folds, scores, and the differences between forecasters."""
