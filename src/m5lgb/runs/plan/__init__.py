"""A plan: a line of weekly runs, and the journal of all that people have decided about them."""
