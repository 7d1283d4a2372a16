defaults:
  - /model/benchmark/es_bu@members.es_bu
  - /model/benchmark/arima_bu@members.arima_bu
  - _self_

kind: blend
