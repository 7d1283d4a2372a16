# @package _global_
# WalSmart: a negative binomial local level for every node, simulated.
defaults:
  - override /model: null

model:
  kind: by_level
  members:
    groups:
      levels: groups
      model: &level
        kind: local_level
        quantiles: ${quantiles}
        days: ${budget:400,null}
        paths: 1000
    items:
      levels: items
      model:
        <<: *level
        paths: ${budget:250,1000}
