"""Features as Polars expressions, each evaluated as of its row's origin."""
