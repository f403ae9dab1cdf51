# @package _global_
# The paper's RMSE figure.
defaults:
  - override /scene: paper_weak

output: results/paper_rmse
threshold: 0.02
sweep:
  power_dbm: ${steps:-70,-20,1}
  trials: 900
  methods: [cms, cms_7ghz, cms_10ghz]
