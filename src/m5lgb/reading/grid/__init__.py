"""From typed rows to series by periods.

- Last dates with no sales in any row are the future, and their prices and promotions are plans.
  Periods before a series' first sale are not trained on.
- Up to three last periods are unknown demand if they hold far less than the six like them, in all
  stores or in one. A longer fall is real, and so is a fall or a gap that came last year too.
- A store's missing last periods are unknown for up to a year. After that the reader asks.
- When days are summed into weeks or months, an unknown day counts as the mean of the others, and a
  period is unknown if most of its days are. A day's promotion counts as its share of the period.
- A table of over 25 million cells is read in parts on disk, with the same result. But blank cells
  are then filled from above only within a block of rows. Workbooks, and Parquet inside an archive,
  are always read whole.
"""
