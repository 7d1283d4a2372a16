# @package _global_
# WalSmart: a negative binomial local level for every node, simulated.
# At `fast` it sees the last 400 days, and the items have 250 paths in place of 1,000.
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
