"""The benchmarks of the M5 papers, and the steps that only a winner's recipe uses."""
