"""Write a run's report.html."""

from m5lgb.launch import entry_point

main = entry_point("report", __doc__, __name__)
