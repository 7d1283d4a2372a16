"""Score anyone's Kaggle file or forecast table against what was sold."""

from m5lgb.launch import entry_point

main = entry_point("score", __doc__, __name__)
