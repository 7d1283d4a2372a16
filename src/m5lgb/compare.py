"""Rank finished runs by level, quantile, demand class and time, with a significance test."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("compare", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
