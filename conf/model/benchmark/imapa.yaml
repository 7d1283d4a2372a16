kind: imapa
