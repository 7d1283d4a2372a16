"""A module for each command, with its settings, `run` and `summarize`. Both doors call `run`."""
