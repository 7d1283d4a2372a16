path: null        # M5's folder or zip, or your own file, folder or URL; unset for the synthetic demo
table: null       # where the path is a database's URL: a table, or schema.table
query: null       # or a SELECT statement, as you would type it
until: null       # ignore sales after this date, or after d_1913 for M5
mapping: null     # a mapping.yaml, from `inspect` or a run, to read by with no guessing
complete: false   # true says that low or absent sales at the end of the file are real
only: {}          # keep some series, as in data.only.store=[CA_1]
keep: {}          # read only some rows, as in data.keep.measure=[Units]
drop: {}          # leave some rows out, as in data.drop.status=[Cancelled]; [*] is any value
counted: {}       # values that the reader asked about and that are sales, as in data.counted.status=[Open]
respelt: {}       # ids that stand for another, as in 'data.respelt.item=[Apple->apple]'
levels: null      # the sums to forecast, as in [[],[store],[store,category]]; the keys are always last
future: null      # a table of planned prices, promotions and closures
events: null      # a table of dates and names
successors: null  # a table of old and new items, and the date of each change
country: null     # public holidays, as in US or DE-BY
attributes: []    # tables of item or store attributes
new_items: true   # forecast what those tables list but the sales do not
missing: zero     # what a date with no row means: zero or unknown
empty: null       # an empty sales cell, or a dash: unknown or zero. Unset, it is unknown, but a wide table with no 0 is asked about
frequency: null   # daily, weekly or monthly; a coarser one sums the rows
timezone: null    # the shop's, as in Europe/Berlin, for timestamps that carry another zone
roles: {}         # which key is the item, store, department, category or state

columns:          # headers, or positions from 1; null finds them by their headers
  date: null      # the date of each row
  units: null     # the quantity sold; `none` counts each row as one unit
  keys: null      # the columns that tell one series from another, as in [store,item]
  price: null     # the price of a unit; `none` ignores a price column
  known: null     # known ahead, such as promotions
  past: null      # known only for the past, such as footfall or the weather
  in_stock: null  # whether it was in stock; demand is unknown where it was not
  closed: null    # whether the place was closed
  attributes: null  # columns that describe a series, such as its category

format:           # null detects it
  encoding: null  # of a text file, as in utf-8 or cp1252
  separator: null  # the character between a text file's cells
  decimal: null   # the mark in numbers: point or comma
  dates: null     # day_first, month_first, year_first, or a pattern such as %d/%m/%Y
  weeks: null     # week numbers: iso, calendar_year (ISO weeks beside calendar years) or sunday
  header: null    # whether the table has a row of column names
  names: null     # of the columns, for a file with no header, as in [date,store,item,units]
  sales: positive # their sign: positive, negative as in stock movements, or that of their amount of money
  sheet: null     # the workbook's sheet that holds the sales; * reads all that have the same columns
  subfolders: false  # read the subfolders beside a folder's tables too
  skip_folders: []  # subfolders to leave out
  skip_broken: false  # pass over any lines that cannot be read, unseen, in place of asking
  broken_lines: []  # or only these, by the fingerprints that the question gives
  unused: []      # columns of plans, events and the like that are of no use
  blank_end: null  # how long a price with no end lasts among dated spans: onward or one_day
  planned_prices: null  # whether prices that show only with sales were set in advance
  texts: {}       # each known text column's values, the baseline first, as in texts.promo=[none]
  layout: null    # long, dates_across or series_across
  overlap: null   # once or sum, for rows that several files of a folder have
  fill: null      # blanks take from above: none, labels (merged cells), orders or groups
  totals: null    # which sums of other series are totals: none, those named so, or all sums
  repeats: null   # sum adds up the rows of a series and date, even with no receipt or time of day
  copies: null    # once or sum, for rows that are there twice
  joined: null    # once or sum, for a receipt's lines that a join may have repeated
  prices: null    # unit, or line if each is the total of its line
  tables: null    # first or all, where a file has several tables, one under the other
