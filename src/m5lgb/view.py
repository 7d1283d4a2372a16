"""Serve a page on which any series of a run can be found, with its forecast, drivers and order."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("view", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
