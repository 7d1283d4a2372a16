defaults:
  - /model/benchmark/es_td@members.es_td
  - /model/benchmark/arima_td@members.arima_td
  - _self_

kind: blend
