# The paper's bands on a panel of 8 x 8 antennas, half a wavelength apart.
defaults:
  - paper
  - _self_

n_antennas: 8
n_rows: 8
