# @package _global_
# As it was in format 2, so that work which began then can go on.
defaults:
  - /experiment/accuracy_21st
  - _self_

model:
  items: {effects: null}
  global_trees: {effects: null}
