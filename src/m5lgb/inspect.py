"""Show how a sales table is read, ask what it leaves open, and write mapping.yaml."""

from m5lgb.launch import entry_point

main = entry_point("inspect", __doc__, __name__)
