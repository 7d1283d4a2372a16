"""Write a run's forecast and orders to a database, or to a folder on a disk or in a bucket."""

from m5lgb.launch import entry_point

main = entry_point("export", __doc__, __name__)
