"""Search a recipe's settings with Optuna, and write the best as an experiment file."""

from m5lgb.launch import entry_point

main = entry_point("tune", __doc__, __name__)
