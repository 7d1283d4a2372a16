"""Dates, numbers and ids, as people write them.

- Month names are read in about 40 languages. A range of dates means its first day, and a header
  such as Week Ending means the week's last. A year in one column is joined to a month or week in
  another. Days without a year are refused.
- Weeks such as `2024-W05` or `202405` are ISO's, unless `data.format.weeks` says otherwise. With
  `data.frequency=monthly`, a fiscal 4-4-5 period counts as the month that holds most of it.
- Without `data.timezone`, a time counts on the day that is written, and times in UTC, such as Unix
  times, are asked about. The machine's own zone never matters. The short names of the United
  States' zones are known, and so are UTC, GMT, BST, CET, CEST and JST.
- A quantity may carry one unit of measure, as in `24 PC`.
- Ids are text, exactly as written. One that a spreadsheet changed in another table, as `007` to
  `7`, is matched if only one id of the sales fits. In the sales, an id that has lost digits is
  refused, and two that look like spellings of one are asked about.
"""
