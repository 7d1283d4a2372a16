folds: 4       # backtests, of which the last ends at the last known period; 0 for none
step: null     # periods between their origins; by default one horizon
origins: null  # in place of folds and step: the last period before each horizon, as in [2015-05-24,d_1885]
gap: 0         # periods before each horizon whose sales the model does not see
