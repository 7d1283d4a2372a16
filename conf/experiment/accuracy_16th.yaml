# @package _global_
# N60610: each series takes LightGBM's forecast or a Kalman filter's, whichever starts nearer
# its recent trend.
# Each series has its own filter, with variances from a grid. At `fast` the filter has no slope,
# sees two years of deseasonalized sales, and is corrected for the bias of its back-transform.
defaults:
  - /model/part/winners_recursive@model.items
  - override /model: null
  - override /features: winners_recursive

model:
  kind: steps
  items:
    features: ${features}
  filter:
    kind: kalman
    known: {without: ["snap_[A-Z][A-Z]"]}  # `snap` is the flag of the series' own state
    days: ${budget:730,null}
    slope_variances: ${budget:[0.0],[0.0,1.0e-7,1.0e-5]}
    unbiased: ${budget:true,false}
    effects: ${budget:{},null}
  choice:
    kind: closest
    members: {trees: items, filter: filter}
