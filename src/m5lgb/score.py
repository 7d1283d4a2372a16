"""Score anyone's Kaggle file or forecast table against what was sold."""

from m5lgb.launch import main_of

main = main_of("score", __doc__)

if __name__ == "__main__":
    raise SystemExit(main())
