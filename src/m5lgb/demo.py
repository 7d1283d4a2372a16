"""Write the sample files that the manual's pages use. All of them are synthetic."""

from m5lgb.launch import entry_point

main = entry_point("demo", __doc__, __name__)
