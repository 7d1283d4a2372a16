# @package _global_
# Nodalpoints: a weighted geometric mean of two kinds of LightGBM and two of network. Needs the
# extra `neural`.
# Ours gives no extra weight to the 28th day, and has no guard at six standard deviations.
defaults:
  - /model/part/ouranos_trees@model.items
  - /model/part/winners_recursive@model.global_trees
  - /model/part/ouranos_networks@model.networks
  - /features/winners_lags@model.tabular.features
  - override /model: null
  - override /features: uncertainty_3rd

model:
  kind: steps
  items:
    features: ${features}
  global_trees:
    pool: []
    features: ${features}
    rounds: ${budget:60,1300}
    rows:
      count: ${budget:700000,null}
  tabular:
    kind: feed_forward
    layers: [128, 64, 32, 16]
    dropout: ${budget:0.0,0.05}
    effects: ${budget:{},null}
    scaling: ${budget:{by:level,weight_power:0.9},{}}
    features:
      identity: {names: [item, department, category, store]}
      calendar: ${budget:{kind:calendar,parts:[weekday,day]},{kind:calendar,parts:[day,week,month,year,weekday,weekend]}}
    rows:
      count: ${budget:600000,20000000}
      half_life_days: ${budget:500,null}
      revenue_power: ${budget:0.5,0}
    training:
      steps: ${budget:800,90000}
      passes: ${budget:5,8}
      batch: ${budget:1024,4096}
      rate: ${budget:0.004,0.001}
  combine:
    kind: blend
    method: geometric
    members: {items: items, global_trees: global_trees, networks: networks, tabular: tabular}
    weights: {items: 3.5, global_trees: 1, networks: 1, tabular: 0.5}
