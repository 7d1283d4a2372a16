kind: cro
