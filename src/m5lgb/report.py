"""Write a run's report.html."""

from m5lgb.launch import main_of

main = main_of("report", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
