"""Write the sample files that the manual's pages use. All of them are synthetic."""

from m5lgb.launch import main_of

main = main_of("demo", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
