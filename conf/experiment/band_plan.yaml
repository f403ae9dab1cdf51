# @package _global_
# Where should 345.6 MHz go? Two or three bands from 7 GHz up, against the gap between the outer
# ones and against SNR. See docs/coherent.md.
defaults:
  - override /scene: random

output: results/band_plan
vars:
  gap_ghz: 3
  top_hz: ${sum:7.0e+9,${times:1.0e+9,${vars.gap_ghz}}}
  middle_hz: ${sum:7.0e+9,${times:0.3e+9,${vars.gap_ghz}}}
system:
  carrier_hz: [7.0e+9, "${vars.top_hz}"]
  subcarrier_spacing_hz: 1.8e+6
  n_antennas: 16
scene:
  n_targets: 2
  relative_power_db: -4.44
  min_separation_deg: 10
  min_separation_ns: 20
  phase_spread_deg: 0
methods:
  cms:
    threshold: 0.4
  coherent_asserted:
    _target_: admm_cms.coherent
    phase_spread_deg: ${scene.phase_spread_deg}
sweep:
  snr_db: [-10, -5, 0, 5, 10, 20]
  trials: 50
  methods: [cms, nomp, coherent, coherent_asserted]
  cases:
    two_bands:
      system.n_subcarriers: 96
    three_bands:
      system.n_subcarriers: 64
      system.carrier_hz: [7.0e+9, "${vars.middle_hz}", "${vars.top_hz}"]
  over:
    vars:
      gap_ghz: [0.4, 0.8, 1.5, 3, 6, 12]
