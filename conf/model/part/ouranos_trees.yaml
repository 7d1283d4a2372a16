defaults:
  - /model/part/winners_recursive@_here_
  - _self_

rounds: ${budget:60,1210}  # the mean of their ten stores' rounds
params:
  learning_rate: ${budget:0.12,0.02}
  bagging_fraction: ${budget:1.0,0.6}
  feature_fraction: 0.6
