defaults:
  - /model/part/group_trees@_here_
  - _self_

effects: {}
rounds: 100
rows: {count: 150000, per_observation: 1}
features:
  calendar: {parts: [weekday, day]}
  event_distance: null
