# Two paths with random phases, a set distance apart.
kind: pair
angle_deg: 10.2
elevation_deg: null  # Level.
delay_ns: 40.03
separation_deg: 0
separation_elevation_deg: 0
separation_ns: 5
separation_departure_deg: 0
separation_m_s: 0
relative_power_db: 0
range_m: null  # The wavefronts' radii, with system.wavefront=spherical.
phase_spread_deg: null  # 0 makes the paths coherent. Null: a uniform phase in each band.
dense:
  power_db: null
  decay_ns: 30
