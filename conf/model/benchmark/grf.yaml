kind: global
learner: rf
