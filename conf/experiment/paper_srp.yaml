# @package _global_
# The paper's SRP figure.
output: results/paper_srp
threshold: 0.2
sweep:
  power_dbm: ${steps:-70,-20,1}
  trials: 900
  methods: [cms, cms_7ghz, cms_10ghz, bartlett]
