"""The benchmarks of the M5 papers."""
