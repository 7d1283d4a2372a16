"""Score anyone's Kaggle file or forecast table against what was sold."""

from collections.abc import Sequence

from m5lgb.launch import launch


def main(argv: Sequence[str] | None = None) -> int:
    return launch("score", __doc__, argv)


if __name__ == "__main__":
    raise SystemExit(main())
