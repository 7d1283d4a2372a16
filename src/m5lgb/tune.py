"""Search a recipe's settings with Optuna, and write the best as an experiment file."""

from m5lgb.launch import main_of

main = main_of("tune", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
