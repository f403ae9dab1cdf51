# Ray-traced links: a CSV path list, a DeepMIMO 4 folder or InSite's .paths.p2m. See docs/channels.md.
kind: paths
file: null  # Or a list, with one run per carrier.
heading_deg: 0
array_at: receiver
front_only: false
user_heading_deg: 0
user_speed_m_s: 0  # On top of any traced Doppler shift.
user_course_deg: null  # Along its heading.
carrier_hz: null
traced_power_dbm: 0
join:
  angle_deg: 0.5
  delay_ns: 0.2
  elevation_deg: 1
  departure_deg: 5
  departure_elevation_deg: 5
  speed_m_s: 0.5
first_delay_ns: null
shuffle: false
train_share: 0  # Of the links: sweeps leave them out, for training.
scoring:
  rule: auto
  resolution_cells: 0.5
  dynamic_range_db: 20
  min_snr_db: 15
  max_delay_ns: null
range_m: null
phase_spread_deg: null  # 0 makes the paths coherent. Null: as traced.
dense:
  power_db: null
  decay_ns: 30
