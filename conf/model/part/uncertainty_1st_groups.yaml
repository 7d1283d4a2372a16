# The models of the levels above the items.
defaults:
  - /model/part/uncertainty_1st@_here_
  - _self_

# A sample of rows is too noisy to show the calendar, so at `fast` it is divided out first.
effects: ${budget:{},null}
scaling:
  copies: ${budget:50,100}
search:
  params:
    # A large sum is many times its own volatility, which few rounds at a low rate cannot reach.
    learning_rate: ${budget:[0.2,0.25],[0.02,0.03,0.05,0.07]}
    feature_fraction: ${budget:[0.5],[0.3,0.5,0.7,0.9,0.95,1.0,1.0]}
    feature_fraction_bynode: ${budget:[1.0],[0.1,0.2,0.3,0.5,0.7,0.9,1.0]}
