kind: seq2seq
known: {without: ["snap_[A-Z][A-Z]"]}  # `snap` is the flag of the series' own state
layers: [16]
weekday_heads: true
dropout: ${budget:0.0,0.1}
quantiles: ${quantiles}
effects: ${budget:{},null}
inputs: ${budget:[weekday,day,known,price,age,summary],[weekday,day,month,year,events,known,price,age]}
rows:
  half_life_days: ${budget:500,365}
training:
  batch: ${budget:256,4096}
  rate: ${budget:0.006,0.001}
