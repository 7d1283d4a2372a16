# Identity, price and calendar: the 29 features that most winners took from K. Yakovlev's notebooks.
identity: {kind: identity, names: [item, department, category]}
release: {kind: release}
price:
  kind: price
  stats: [price, max, min, std, mean, of_max, distinct, same_in_store, of_last_week, of_month_mean,
          of_year_mean]
events: {kind: events, parts: [name, kind], slots: [1, 2]}
snap: {kind: known, without: [snap]}  # every state's flag; on other data, the known columns
calendar: {kind: calendar, parts: [day, week, month, year, week_of_month, weekday, weekend]}
