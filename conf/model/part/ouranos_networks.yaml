defaults:
  - /features/ouranos_networks@features
  - _self_

kind: feed_forward
loss: squared
layers: ${budget:[64,64,32,8],[512,512,256,256,128,32,8]}
dropout: ${budget:0.0,0.2}
runs: ${budget:1,3}
effects: ${budget:{},null}
scaling: ${budget:{by:level,weight_power:1.0},{}}
rows:
  days: 476
  count: ${budget:600000,null}
  revenue_power: ${budget:0.5,0}
training:
  steps: ${budget:1200,30000}
  passes: ${budget:5,10}
  batch: ${budget:1024,16384}
  rate: ${budget:0.004,0.0001}
  decay: ${budget:cosine,none}
  checkpoints: ${budget:1,5}
