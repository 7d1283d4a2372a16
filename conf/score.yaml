defaults:
  - _self_
  - data: default  # data.until= is the forecast's origin

file: null     # a Kaggle submission, or a table like forecast.parquet
output: null  # a JSON file for the scores
