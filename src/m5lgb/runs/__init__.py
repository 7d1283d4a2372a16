"""What is kept: run folders, their formats and migrations, exports and MLflow."""
