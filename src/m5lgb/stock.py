"""Order quantities from a quantile run, and the service and cost that its folds would have had."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("stock", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
