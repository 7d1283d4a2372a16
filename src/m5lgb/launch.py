"""A command's start. Help needs none of the libraries that take seconds to import."""

import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.resources import files

from m5lgb.cli.choices import choices
from m5lgb.errors import lack_of_memory
from m5lgb.execution.cores import at_most, cores, environment
from m5lgb.execution.heap import share_one_arena
from m5lgb.execution.imports import uncollected

_COMMON_HELP = """
# Of every command
if_finished: fail  # or skip: a repeat of a job that has finished does nothing, and succeeds
log: text          # or json: notices and progress as one object a line, on stderr and in run.log"""


def entry_point(command: str, summary: str | None, module: str) -> Callable[..., int]:
    """Return a function that runs the command on a list of words, and gives its exit status.

    If `module` was started by `python -m`, the command runs at once.
    """
    main = partial(_launch, command, summary or "")
    if module == "__main__":
        raise SystemExit(main())
    return main


def print_help(text: str) -> None:
    """Print to a reader that may stop early, as `head` does."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # Python flushes again as it exits, and would report the same error then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _launch(command: str, summary: str, argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    if {"-h", "--help"} & set(words):
        print_help(_help(command, summary))
        return 0
    share_one_arena()
    try:
        with uncollected(), environment(_polars_threads(words)):
            import_module("polars").thread_pool_size()  # it settles on its threads only once

            from m5lgb.cli.command import execute
            from m5lgb.cli.performing import performer

            perform = performer(command)
    except Exception as error:
        if not (message := lack_of_memory(error)):
            raise
        print(f"Error: {message}", file=sys.stderr)
        return 1
    return execute(command, perform, words)


def _polars_threads(words: Sequence[str]) -> dict[str, str]:
    asked = re.search(r"engine\.threads=(\d+)", " ".join(words))
    with at_most(int(asked[1]) if asked else None):
        return {"POLARS_MAX_THREADS": str(cores())}


def _help(command: str, summary: str) -> str:
    conf = files("m5lgb.conf")
    text = f"{summary}\n\nUsage: m5lgb {command} [name=value ...] [--multirun] [--cfg job]"
    text += " [--import FILE]\n\n"
    settings = (conf / f"{command}.yaml").read_text(encoding="utf-8")
    if "data: default" in settings:
        settings += "\n# Under data.\n" + (conf / "data/default.yaml").read_text(encoding="utf-8")
    if command in ("train", "tune"):
        names = choices("experiment")
        settings += f"\n+experiment= one of {', '.join(names)}, or a YAML file"
    return f"{text}{settings}\n{_COMMON_HELP}"
