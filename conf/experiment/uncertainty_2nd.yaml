# @package _global_
# GoodsForecast: histograms moved onto a point forecast, whose total is aligned with the mean of
# two top-level forecasts. The histogram's weights were never published; these suit our folds.
defaults:
  - /model/part/winners_recursive@model.base.base
  - override /model: null

model:
  kind: histogram
  quantiles: ${quantiles}
  half_life_days: 90
  same_season: 1.0
  other_weekdays: 0.03
  width: 0.7
  base:
    kind: adjust
    method: top_down
    over: horizon
    guide:
      kind: blend
      members:
        spectrum: {kind: ssa, window: 182, components: 25}
        seasonal_coefficients: {kind: level_regression}
