# @package _global_
# SRP against the delay between two equal paths from one direction.
defaults:
  - override /scene: pair

output: results/resolution
sweep:
  power_dbm: [-40]
  trials: 200
  methods: [cms, bartlett, nomp, cms_refined]
  over:
    scene:
      separation_ns: [0.5, 1, 1.5, 2, 3, 4, 5, 6, 8]
