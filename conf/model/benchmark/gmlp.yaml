kind: global
learner: mlp
