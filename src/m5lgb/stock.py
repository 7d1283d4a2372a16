"""Order quantities from a quantile run, and the service and cost that its folds would have had."""

from m5lgb.launch import entry_point

main = entry_point("stock", __doc__, __name__)
