"""Log a finished run to MLflow, or complete a logging that failed."""

from m5lgb.launch import main_of

main = main_of("log", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
