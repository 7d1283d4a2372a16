"""Write a run's forecast and orders to a database, or to a folder on a disk or in a bucket."""

from m5lgb.launch import main_of

main = main_of("export", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
