"""Rank finished runs by level, quantile, demand class and time, with a significance test."""

from m5lgb.launch import entry_point

main = entry_point("compare", __doc__, __name__)
