# @package _global_
# The user's position error by method and band plan, with and without the clock.
# See docs/positioning.md.
defaults:
  - override /system: mimo
  - override /scene: random

output: results/positioning
system:
  n_subcarriers: 64
scene:
  n_targets: 5
  relative_power_db: -10
user:
  clock_known: true
sweep:
  power_dbm: [-60, -50, -40, -30]
  trials: 100
  methods: [nomp, robust]
  over:
    user:
      clock_known: [true, false]
  cases:
    one_band:
      system.carrier_hz: [7.0e+9]
      system.subcarrier_spacing_hz: 1.8e+6
    two_bands: {}
