# @package _global_
# As it was in format 2, so that work which began then can go on.
defaults:
  - /experiment/accuracy_1st
  - _self_

model:
  items:
    members:
      store_recursive: {effects: null}
      category_recursive: {effects: null}
      department_recursive: {effects: null}
      store_direct: {effects: null}
      category_direct: {effects: null}
      department_direct: {effects: null}
