kind: ses
