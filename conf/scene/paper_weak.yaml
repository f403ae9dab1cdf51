# The same places with a weak scatterer, as in the paper's RMSE figure.
defaults:
  - paper
  - _self_

xi: [1, 1]
