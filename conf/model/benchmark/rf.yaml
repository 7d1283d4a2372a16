kind: rf
