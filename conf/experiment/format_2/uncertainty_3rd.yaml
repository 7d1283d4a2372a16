# @package _global_
# As it was in format 2, so that work which began then can go on.
defaults:
  - /experiment/uncertainty_3rd
  - _self_

model:
  items: {effects: null}
