"""Backtest a recipe, fit it on all the data, forecast, and log the run to MLflow."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("train", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
