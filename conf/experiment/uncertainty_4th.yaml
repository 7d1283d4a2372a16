# @package _global_
# Marisaka Mozz: one small encoder and decoder for the groups, and one for the items. Needs the
# extra `neural`.
defaults:
  - /model/part/uncertainty_4th@model.members.groups.model
  - /model/part/uncertainty_4th@model.members.items.model
  - override /model: null

model:
  kind: by_level
  members:
    groups:
      levels: groups
      model:
        likelihood: student_t
        inputs: ${budget:[weekday,known],[weekday,day,month,year,events,known]}
        identity: {level: 5, department: 4, store: 5, state: 2}
        rows: {count: 200000}
        training:
          steps: ${budget:600,9000}
          passes: ${budget:5,125}
    items:
      levels: items
      model:
        likelihood: negative_binomial
        identity: ${budget:{level:2,department:4},{level:2,department:4,store:5,state:2,item:50}}
        rows:
          count: ${budget:400000,5000000}
          revenue_power: ${budget:0.7,1}
        training:
          steps: ${budget:1200,40000}
          passes: ${budget:5,2.5}
          weight_decay: ${budget:0,0.001}
