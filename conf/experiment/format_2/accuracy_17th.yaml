# @package _global_
# As it was in format 2, so that work which began then can go on.
defaults:
  - /experiment/accuracy_17th
  - _self_

model:
  items:
    effects: null
    params:
      learning_rate: ${budget:0.15,0.075}
