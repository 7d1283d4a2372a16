# @package _global_
# Ouranos: a point forecast times ratios, blended with empirical quantiles at the lowest levels.
# LightGBM alone supplies the point forecast.
defaults:
  - /model/part/winners_recursive@model.items
  - override /model: null
  - override /features: uncertainty_3rd

model:
  kind: steps
  items:
    features: ${features}
    rounds: ${budget:60,1210}  # the mean of their ten stores' rounds
    params:
      learning_rate: ${budget:0.12,0.02}
      bagging_fraction: ${budget:1.0,0.6}
      feature_fraction: 0.6
  intervals:
    kind: ratios
    base: items
    quantiles: ${quantiles}
    backtests: ${budget:2,3}
