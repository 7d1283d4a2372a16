"""Rank finished runs by level, quantile, demand class and time, with a significance test."""

from m5lgb.launch import main_of

main = main_of("compare", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
