kind: seq2seq
known: {without: ["snap_[A-Z][A-Z]"]}  # `snap` is the flag of the series' own state
layers: [64, 32]
effects: ${budget:{},null}
training:
  batch: 256
  rate: ${budget:0.004,0.0003}
  decay: ${budget:cosine,none}
  weight_decay: 1.0e-6
  checkpoints: ${budget:1,20}
  spacing: 0.01
