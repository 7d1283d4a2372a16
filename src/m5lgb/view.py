"""Serve the planner's workbench: see what needs a look, change forecasts and orders, save."""

from m5lgb.launch import main_of

main = main_of("view", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
