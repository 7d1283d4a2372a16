# One block for the whole horizon: even its first day sees no sales newer than 28 days.
defaults:
  - /model/part/accuracy_1st_recursive@_here_
  - _self_

strategy: blocks
block: 28
seed: 1995
rows: {skip_days: 681}  # targets from d_710
features: {recent: null}
