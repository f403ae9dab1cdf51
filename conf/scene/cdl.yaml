# A clustered delay line of 3GPP TR 38.901. See docs/channels.md.
kind: cdl
model: C  # A, B and C have no line of sight. D and E have one.
delay_spread_ns: 10
first_delay_ns: 40
array_at: base_station
heading_deg: 0
user_heading_deg: null  # The far end faces the array.
user_speed_m_s: 10  # It shows with system.snapshot_interval_s.
user_course_deg: null  # Random.
rays_per_cluster: 20  # 1 puts each cluster's power at its centre.
scoring:
  rule: auto
  resolution_cells: 0.5
  dynamic_range_db: 20
  min_snr_db: 15
  max_delay_ns: null
range_m: null
phase_spread_deg: null  # 0 makes the paths coherent. Null: a uniform phase in each band.
dense:
  power_db: null
  decay_ns: 30
