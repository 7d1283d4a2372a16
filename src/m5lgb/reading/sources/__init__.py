"""Files and frames, as tables of text.

- In a partitioned folder, a subfolder such as `store=17` gives its files that column.
- Of a workbook, the only sheet with dates is read. Sheets with the same columns are read as one,
  unless their rows overlap. HTML tables that were saved as .xls are read too.
- A failed formula counts as an empty cell. Two kinds of workbook must first be saved again in a
  spreadsheet: XML that was saved as .xls, and one whose formulas have no stored values.
- A stray cell far from the table costs no memory in an xlsx file, but may in xls, xlsb and ods.
- A bucket's objects are first copied to `TMPDIR`. Reading one object needs no right to list the
  bucket. Its URL may end in the options `key`, `secret`, `token`, `endpoint_url`, `region` and
  `anon=true`. A sheet of a workbook of plans or stock is `URL#SHEET`.
"""
