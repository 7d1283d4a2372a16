"""Search a recipe's settings with Optuna, and write the best as an experiment file."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("tune", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
