# @package _global_
# Astral, as far as the defaults of the author's own package tell: a model for each day ahead, on
# weekly differences of root sales. The correction of the back-transform is ours.
# Without that correction (`model.items.unbiased=false`), squaring a forecast of roots gives about a
# third too few units on M5. Ours has no Yeo-Johnson transform.
defaults:
  - override /model: null

model:
  kind: steps
  items:
    kind: difference_trees
    unbiased: true
    rounds: ${budget:30,500}
    rows:
      count: ${budget:60000,null}
      half_life_days: ${budget:365,null}
      revenue_power: ${budget:0.5,0}
    params:
      learning_rate: ${budget:0.2,0.05}
      max_bin: ${budget:63,255}
      bin_construct_sample_cnt: ${budget:10000,200000}
