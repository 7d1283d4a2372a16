folds: 4
