# @package _global_
# Ouranos: a point forecast times ratios, blended with empirical quantiles at the lowest levels.
# LightGBM alone supplies the point forecast.
defaults:
  - /model/part/winners_recursive@model.base
  - override /model: null

model:
  kind: ratios
  quantiles: ${quantiles}
  backtests: ${budget:2,3}
  base:
    rounds: ${budget:60,1210}  # the mean of their ten stores' rounds
    params:
      learning_rate: ${budget:0.12,0.02}
      bagging_fraction: ${budget:1.0,0.6}
      feature_fraction: 0.6
    features:
      windows: {stats: [mean]}
      spread: {kind: rolling, stats: [std], days: [30, 60, 180], shifts: [28], complete: true}
