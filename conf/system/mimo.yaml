# The paper's bands between a panel of 4 rows x 8 antennas and one of 2 x 4 at the user.
defaults:
  - paper
  - _self_

n_antennas: 8
n_rows: 4
n_tx_antennas: 4
n_tx_rows: 2
