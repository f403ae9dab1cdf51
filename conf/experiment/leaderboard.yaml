# @package _global_
# Every method on eight fixed tracks, at a low and at a high power. See docs/leaderboard.md.
# Add your own with one key: +methods.mine=my_file.my_function
output: results/leaderboard
sweep:
  power_dbm: [-55, -30]
  trials: 50
  methods: [cms, cms_refined, robust, nomp, bartlett, capon, music, esprit, sage, omp, anm, own]
  case_methods: [coherent]
  # A threshold is the one with the lowest GOSPA on its track, in six trials a power of seed 1.
  cases:
    paper:
      methods.bartlett.threshold: 0.4
    close_pair:
      scene: pair
      scene.separation_ns: 2
      threshold: 0.3
      methods.bartlett.threshold: 0.5
    many_paths:
      scene: random
      scene.n_targets: 12
      scene.relative_power_db: -3
      scene.min_separation_deg: 0
      scene.min_separation_ns: 2
      methods.bartlett.threshold: 0.4
    real_array:
      system: real_array
      threshold: 0.6
      methods.bartlett.threshold: 0.7
      methods.omp.threshold: 0.9
      # Here anm would take longer than all the rest.
      sweep.methods: [cms, cms_refined, robust, nomp, bartlett, capon, music, esprit, sage, omp, own]
    wifi:
      system: wifi
      scene: random
      scene.n_targets: 3
      scene.relative_power_db: -3
      scene.min_separation_deg: 10
      scene.min_separation_ns: 10
      tolerance.angle_deg: 5
      tolerance.delay_ns: 3
      methods.bartlett.threshold: 0.5
    cdl:
      scene: cdl
      scene.rays_per_cluster: 1
      scene.delay_spread_ns: 15
      scene.scoring.dynamic_range_db: 15
      scene.scoring.min_snr_db: null  # The same targets at both powers.
      threshold: 0.3
      methods.bartlett.threshold: 0.5
      methods.omp.threshold: 0.1
    panel:
      system: panel
      scene: random
      scene.n_targets: 4
      scene.relative_power_db: -3
      tolerance.angle_deg: 3
      tolerance.elevation_deg: 3
      threshold: 0.6
      methods.bartlett.threshold: 0.4
      methods.omp.threshold: 0.4
      # The others need a line. Your own method runs here if it declares that it gives elevation_deg.
      sweep.methods: [cms, cms_refined, robust, nomp, bartlett, sage, omp, own]
    coherent:
      system.carrier_hz: [7.0e+9, 8.0e+9, 10.5e+9]
      system.subcarrier_spacing_hz: 1.8e+6
      system.n_antennas: 32
      scene: random
      scene.n_targets: 3
      scene.relative_power_db: -3
      scene.phase_spread_deg: 2
      tolerance.angle_deg: 10  # So that the delays decide.
      methods.bartlett.threshold: 0.4
      sweep.methods:
        [cms, cms_refined, robust, nomp, bartlett, capon, music, esprit, sage, omp, anm, coherent, own]
