# @package _global_
# Detection, false paths and position error as a random scene fills up.
defaults:
  - override /scene: random

output: results/many_targets
threshold: 0.02
sweep:
  power_dbm: [-30]
  trials: 200
  methods: [cms, bartlett, nomp, cms_refined]
  over:
    scene:
      n_targets: [2, 4, 8, 12, 16]
