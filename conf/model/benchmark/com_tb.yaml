defaults:
  - /model/benchmark/es_bu@members.es_bu
  - /model/benchmark/es_td@members.es_td
  - _self_

kind: blend
