"""Run folders, tracking, Kaggle files and engines."""
