"""What each column means, and which rows are sales.

- Headers, and the values of `data.keep` and `data.drop`, are matched without regard to case. Among
  those values, `(unknown)` stands for a blank. A key named `level`, `date` or `mean` gets a
  trailing `_`.
- A column with no role is asked about if it may be one more key, or has at most 20 values and so
  may be a status.
- Rows of one series and date are summed, with the price weighted by units, if a receipt, a time, a
  price or a label tells them apart. Otherwise they may be doubles, and are asked about.
- A line that is named like a total and equals the sum of others is dropped. Running totals are
  refused, and so is a pivot table in compact form.
- Where `in_stock` is a count, a period with none left and none sold is a stock-out.
- A known column of text, with up to 30 values, gets a flag for each but its baseline, which holds
  where nothing is planned. The baseline is a word such as `none`, or a frequent blank, or else the
  commonest text.
"""
