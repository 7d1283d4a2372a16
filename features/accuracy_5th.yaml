# 38 features.
lags: {kind: lags, periods: [1], shifts: [7, 28]}
means: {kind: rolling, days: [7, 28], shifts: [7, 28], complete: true}
price: {kind: price, drop_weeks: [1, 2, 4, 8]}
identity: {kind: identity, names: [item, store, category, state]}
events: {kind: events, parts: [kind], slots: [1, 2]}
snap: {kind: known, without: [snap]}
cycles: {kind: calendar, parts: [weekday, month], categorical: true}
calendar: {kind: calendar, parts: [year, quarter, week, day, five_day_block]}
countdown:
  kind: countdown
  names:
    - [Pesach End, OrthodoxEaster, Cinco De Mayo, Mother's day, MemorialDay, NBAFinalsStart,
       Ramadan starts, NBAFinalsEnd, Father's day]
    - [Cinco De Mayo, OrthodoxEaster, Father's day]
