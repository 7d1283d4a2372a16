"""Printing to a reader that may stop early, as `head` does."""

import os
import sys


def print_help(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # Python flushes again as it exits, and would report the same error then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
