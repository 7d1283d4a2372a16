kind: sba
