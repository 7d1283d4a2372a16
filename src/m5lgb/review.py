"""Hold a run's forecast against what has sold since, and list the series most worth a look."""

from m5lgb.launch import main_of

main = main_of("review", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
