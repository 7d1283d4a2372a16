# A plain set of 38 features, with daily lags, for a recursive model.
lags: {kind: lags, periods: [1, 2, 3, 4, 5, 6, 7, 14, 21, 28]}
means: {kind: rolling, days: [7, 14, 28, 56], shifts: [1, 7, 28], complete: true}
spread: {kind: rolling, stats: [std], days: [7, 28], complete: true}
calendar: {kind: calendar, parts: [weekday, day, week, month, year]}
identity: {kind: identity, names: [item, department, category, store, state]}
price: {kind: price, stats: [price]}
snap: {kind: known, names: [snap]}
events: {kind: events, parts: [name, kind]}
