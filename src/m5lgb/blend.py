"""Make a new run from finished ones, from their saved forecasts."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("blend", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
