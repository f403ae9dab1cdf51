# @package _global_
# The paper's SRP figure in outline, in about a minute on two cores.
output: results/quick
sweep:
  power_dbm: [-64, -60, -58, -56, -54, -52, -48, -40, -30, -26, -23, -20]
  trials: 20
  methods: [cms, cms_7ghz, cms_10ghz, bartlett, nomp]
