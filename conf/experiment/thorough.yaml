# @package _global_
# `best`, with Chronos-2's quantiles blended in. It needs the extra `pretrained`, and a download.
defaults:
  - best

model:
  chronos: {kind: pretrained, name: amazon/chronos-2, least_mean: 1}
  # The weights are fixed, since a replay would run Chronos-2 four more times.
  with_chronos:
    kind: quantile_blend
    members: {best: combine, chronos: chronos}
    weights: {best: 3, chronos: 2}
    least_mean: 1
    backtests: 0
