defaults:
  - /model/benchmark/mlp@members.mlp
  - /model/benchmark/gmlp@members.gmlp
  - _self_

kind: blend
