"""Forecast from newer data, or other future prices and promotions, with a run's saved models."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("predict", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
