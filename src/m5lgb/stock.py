"""Order quantities from a quantile run, and the service and cost that its folds would have had."""

from m5lgb.launch import main_of

main = main_of("stock", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
