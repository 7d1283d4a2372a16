# @package _global_
# Ka Ho_STU: the mean of a network for the series and one for each store's departments, with
# normal quantiles from their errors. Needs the extra `neural`.
# In ours, a node's standard deviation is the same for every day of the horizon.
defaults:
  - /model/part/uncertainty_7th@model.items
  - /model/part/uncertainty_7th@model.groups
  - override /model: null

model:
  kind: steps
  items:
    likelihood: hurdle_poisson
    head: 16
    scaled: ${budget:true,false}
    inputs: ${budget:[weekday,known,price,summary],[weekday,events,known,price,summary]}
    identity: ${budget:{department:4,store:3},{department:7,store:10,item:128}}
    rows:
      count: ${budget:200000,1000000}
      days: 912
      revenue_power: 0.5
    training:
      steps: ${budget:500,23800}
      passes: ${budget:5,0.13}
  groups:
    likelihood: squared
    inputs: ${budget:[weekday,known],[weekday,events,known,price]}
    identity: {department: 7, store: 10}
    training:
      steps: ${budget:200,40000}
      passes: ${budget:5,80}
  shares: {kind: recent_mean}
  split: {kind: reconcile, base: shares, guide: groups, method: middle_out, by: [store, department]}
  mean:
    kind: blend
    members: {items: items, split: split}
  intervals: {kind: normal, base: mean, quantiles: "${quantiles}", backtests: 4}
