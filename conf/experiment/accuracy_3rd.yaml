# @package _global_
# mf: DeepAR with a Tweedie loss, trained on its own rolled draws. Needs the extra `neural`.
defaults:
  - override /model: null

model:
  kind: steps
  items:
    kind: deepar
    known: {without: ["snap_[A-Z][A-Z]"]}  # `snap` is the flag of the series' own state
    layers: ${budget:[48,32],[120,120]}
    dropout: ${budget:0.0,0.1}
    # So few steps cannot learn every scale and calendar, so `fast` starts from both.
    scaled: ${budget:true,false}
    effects: ${budget:{},null}
    inputs: ${budget:[weekday,day,known,price,age,summary],[weekday,day,month,year,events,known,price,age]}
    identity: ${budget:{department:4,store:3},{item:50,department:4,category:2,store:5,state:2}}
    rows:
      count: ${budget:200000,1000000}
      half_life_days: ${budget:500,null}
      revenue_power: ${budget:0.5,0}
    training:
      steps: ${budget:700,143100}
      passes: ${budget:5,0.2}
      batch: ${budget:192,64}
      rate: ${budget:0.006,0.001}
      warmup: ${budget:0.05,0.017}
      second_moment: 0.98
      weight_decay: 1.0e-6
      checkpoints: ${budget:1,3}
    runs: ${budget:1,8}
    paths: ${budget:6,100}
