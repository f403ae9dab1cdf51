# Table I. A setting that belongs to a band takes one value, or a list with one per carrier.
carrier_hz: [7.0e+9, 10.0e+9]
subcarrier_spacing_hz: [1.8e+6, 3.0e+6]
n_antennas: 60  # In each row.
n_subcarriers: 100
antenna_spacing_m: null  # Half of each band's wavelength.
n_rows: 1
row_spacing_m: null  # The same as within a row.
antenna_position_m: null  # Any other array: [bands x] antennas x 3.
n_tx_antennas: 1  # In each row of the user's array.
n_tx_rows: 1
tx_antenna_spacing_m: null  # Half of each band's wavelength.
path_loss_exponent: 1.34
qam_order: 4
pilot_share: 1  # Of the tones.
pilot_pattern: random  # Or comb, or block.
noise_density_dbm_hz: -174
noise_figure_db: 7
known_noise: false
known_path_count: false
n_snapshots: 1
snapshot_interval_s: null  # Such as 1e-3: paths then have a speed.
wavefront: plane  # Or spherical.
beam_squint: false
gain_error_db: 0
phase_error_deg: 0
timing_offset_ns: 0
phase_locked: true  # False gives each band a random phase in each trial.
filter_droop_db: 0  # The loss at the edges of each band.
rx_pattern: &isotropic
  gain_dbi: 0
  beamwidth_deg: null
  boresight_deg: 0
  table_angle_deg: []
  table_db: []
  vertical_beamwidth_deg: null
  boresight_elevation_deg: 0
tx_pattern: *isotropic
