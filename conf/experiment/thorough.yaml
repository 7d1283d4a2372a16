# @package _global_
# `best` with Chronos-2 among its members. It needs the extra `pretrained`, and a download.
defaults:
  - best

model:
  chronos: {kind: pretrained, name: amazon/chronos-2, least_mean: 2}
  series:
    members: {chronos: chronos}
    weights: {chronos: 1}
  combine:
    members: {chronos: chronos}
    weights: {chronos: 3}
