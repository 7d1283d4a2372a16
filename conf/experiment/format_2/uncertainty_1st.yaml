# @package _global_
# As it was in format 2, so that work which began then can go on.
defaults:
  - /experiment/uncertainty_1st
  - _self_

model:
  members:
    L1: {model: {effects: null}}
    L2: {model: {effects: null}}
    L3: {model: {effects: null}}
    L4: {model: {effects: null}}
    L5: {model: {effects: null}}
    L6: {model: {effects: null}}
    L7: {model: {effects: null}}
    L8: {model: {effects: null}}
    L9: {model: {effects: null}}
