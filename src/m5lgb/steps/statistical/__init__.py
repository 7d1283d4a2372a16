"""Statistical models for smooth series, such as the sums of many items."""
