# 400 lags and nine categories. `budget=fast` has each of the last four weeks' days, and then
# the target's weekday back to last year.
lags:
  kind: lags
  periods: ${budget:${range:1,28},${range:1,400}}
weeks:
  kind: lags
  periods: ${range:35,399,7}
calendar: {kind: calendar, parts: [weekend, weekday, day, month], categorical: true}
snap: {kind: known, without: ["snap_[A-Z][A-Z]"]}
events: {kind: events, parts: [name, kind], slots: [1, 2]}
