# The inputs of the networks of `uncertainty_3rd` and `accuracy_21st`. No item has an identity.
price: {kind: price, stats: [price, of_last_week]}
windows: {kind: rolling, stats: [mean, median], days: [7, 28]}
snap: {kind: known, without: [snap]}
weekday: {kind: calendar, parts: [weekday], categorical: true}
events: {kind: events, parts: [name, kind], slots: [1, 2]}
identity: {kind: identity, names: [department, category, store, state]}
