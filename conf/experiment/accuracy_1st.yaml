# @package _global_
# YJ_STU: the mean of recursive and non-recursive models over three kinds of pool.
# The pools are stores, their categories and their departments, which makes 220 models. Our
# non-recursive models do not train on a series' first 28 days.
defaults:
  - /model/part/accuracy_1st_recursive@model.items.members.store_recursive
  - /model/part/accuracy_1st_recursive@model.items.members.category_recursive
  - /model/part/accuracy_1st_recursive@model.items.members.department_recursive
  - /model/part/accuracy_1st_direct@model.items.members.store_direct
  - /model/part/accuracy_1st_direct@model.items.members.category_direct
  - /model/part/accuracy_1st_direct@model.items.members.department_direct
  - override /model: null

model:
  kind: steps
  items:
    kind: blend
    members:
      store_recursive:
        pool: [store]
        rows: {skip_days: 0}
        params:
          num_leaves: ${budget:63,2047}
          min_data_in_leaf: ${budget:100,4095}
      category_recursive:
        pool: [store, category]
        features:
          identity: {names: [item, department]}
          encoding: {by: [[store, department], [item, store]]}
      department_recursive:
        pool: [store, department]
        features:
          identity: {names: [item]}
          encoding: {by: [[item, store]]}
      store_direct:
        pool: [store]
        features:
          encoding: {by: [[store, department], [item, state]]}
      category_direct:
        pool: [store, category]
        features:
          identity: {names: [item, department]}
          encoding: {by: [[store, department], [item, store]]}
      department_direct:
        pool: [store, department]
        features:
          identity: {names: [item]}
          encoding: {by: [[item, store]]}
