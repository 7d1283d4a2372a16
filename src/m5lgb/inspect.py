"""Show how a sales table is read, ask what is in doubt, and write mapping.yaml."""

from m5lgb.launch import main_of

main = main_of("inspect", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
