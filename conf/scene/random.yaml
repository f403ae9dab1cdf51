# A new geometry in each trial.
kind: random
n_targets: 4
min_angle_deg: -60
max_angle_deg: 60
min_elevation_deg: null  # With both null, -30 to 30 where the array sees elevation, and else level.
max_elevation_deg: null
min_delay_ns: 20
max_delay_ns: 120
min_separation_deg: 3
min_separation_ns: 3
direct_xi: 1
scatterer_xi: 5
relative_power_db: null  # Such as -10: each scatterer's power over the user's.
legs: geometry  # Or equal: how the radar equation splits a scatterer's path.
direct_path: true  # False blocks the first path.
user_heading_deg: null  # An array turns at random, and a single antenna faces the receiver.
max_user_turn_deg: 60
user_speed_m_s: 10  # It shows with system.snapshot_interval_s.
user_course_deg: null  # Random.
range_m: null  # The wavefronts' radii, with system.wavefront=spherical.
phase_spread_deg: null  # 0 makes the paths coherent. Null: a uniform phase in each band.
dense:
  power_db: null
  decay_ns: 30
