# The user and one scatterer, as in the paper's SRP figure.
kind: fixed
angle_deg: [0, 45.2]
elevation_deg: null  # Level. Or such as [-10, 5].
delay_ns: [40.03, 45.08]
xi: [1, 5]
xi_phase_deg: 0
relative_power_db: null  # Such as [0, -10]: each path's power over the first, in place of xi.
legs: geometry  # Or equal: how the radar equation splits a scatterer's path.
direct_path: true  # False blocks the first path.
user_heading_deg: null  # Facing the receiver.
user_speed_m_s: 10  # It shows with system.snapshot_interval_s.
user_course_deg: null  # Along its heading.
range_m: null  # The wavefronts' radii, with system.wavefront=spherical.
phase_spread_deg: null  # 0 makes the paths coherent. Null: as xi_phase_deg has it.
dense:
  power_db: null
  decay_ns: 30
