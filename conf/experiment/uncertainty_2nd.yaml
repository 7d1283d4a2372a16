# @package _global_
# GoodsForecast: histograms moved onto a point forecast, whose total is aligned with the mean of
# two top-level forecasts. The histogram's weights were never published; these suit our folds.
# The spectrum analysis's window was chosen there too. Our quantiles are not binned, and have no
# multipliers. Aligning the total replaces their fixed factors of 0.96 and 0.9.
defaults:
  - /model/part/winners_recursive@model.items
  - override /model: null
  - override /features: winners_recursive

model:
  kind: steps
  items:
    features: ${features}
  groups:
    kind: blend
    members:
      spectrum: {kind: ssa, window: 182, components: 25}
      seasonal_coefficients: {kind: level_regression}
  reconcile: {kind: reconcile, base: items, guide: groups, method: top_down, over: horizon}
  intervals:
    kind: histogram
    base: reconcile
    quantiles: ${quantiles}
    half_life_days: 90
    same_season: 1.0
    other_weekdays: 0.03
    width: 0.7
