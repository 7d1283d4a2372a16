"""A recipe as a graph of steps, and the one runner that runs it."""
