"""Models that were trained elsewhere. Their libraries are imported only when a task runs."""
