defaults:
  - /model/part/winners_recursive@_here_
  - _self_

rounds: ${budget:60,3000}
rows: {skip_days: 698}  # targets from d_700
params:
  learning_rate: ${budget:0.12,0.015}
  num_leaves: ${budget:31,255}
  min_data_in_leaf: ${budget:100,255}
