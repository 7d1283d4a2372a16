"""Hold a run's forecast against what has sold since, and list the series most worth a look."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("review", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
