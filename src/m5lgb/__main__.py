"""`m5lgb NAME`, which is the same as `python -m m5lgb.NAME`."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from m5lgb.launch import print_help

COMMANDS = {
    "inspect": "show how a sales table is read, and keep that as a mapping",
    "demo": "write the manual's sample files",
    "train": "backtest, fit and forecast",
    "predict": "forecast from newer data with a run's saved models",
    "update": "review, forecast, train again if due, and order: the week in one command",
    "review": "hold a forecast against what has sold since",
    "view": "serve the planner's workbench",
    "blend": "make a new run from finished ones",
    "tune": "run an Optuna study",
    "score": "score a Kaggle file or a forecast table",
    "compare": "rank runs, with a significance test",
    "stock": "order quantities, and simulated service and cost",
    "report": "write a run's report.html",
    "export": "write the forecast and orders to a database or a folder",
    "log": "log a finished run to MLflow, or repair its logging",
}


def main(argv: Sequence[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if name in COMMANDS:
        return int(import_module(f"m5lgb.{name}").main(rest))
    if name == "--version":
        print_help(version("m5lgb"))
        return 0
    usage = "Usage: m5lgb COMMAND [name=value ...], or m5lgb COMMAND --help\n\n"
    usage += "\n".join(f"  {command:9}{summary}" for command, summary in COMMANDS.items())
    if name in ("-h", "--help"):
        print_help(usage)
        return 0
    print(f"Error: there is no command {name!r}.\n{usage}", file=sys.stderr)
    return 2


if __name__ == "__main__":
    raise SystemExit(main())
