defaults:
  - _self_
  - system: paper
  - scene: paper
  - methods: builtin
  - cluster: local
  - experiment: quick
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
output: results/sweep
threshold: 0.2  # The paper's r_pf, as a fraction of the strongest peak.
profile_power_dbm: -25  # The power of the capture in profile.png.

sweep:
  power_dbm: ${steps:-70,-20,1}
  snr_db: null  # In place of power_dbm: per antenna and tone, in the first band.
  trials: 900
  first_trial: 0
  methods: [cms, cms_7ghz, cms_10ghz, bartlett]
  case_methods: []  # Further methods, for only those cases that list them.
  redo: []  # Methods to compute afresh.
  ignore_files: []  # Files that your code names, but whose changes do not count.
  over: {}
  cases: {}
  stop_half_width: null

grid:
  min_delay_ns: 0
  max_delay_ns: 200
  delay_step_ns: 1
  angle_step_deg: 1
  elevation_step_deg: 1.5  # Where the array sees elevation.
  departure_step_deg: null  # Where the user has an array. Null: steps widen until the cells fit.
  departure_elevation_step_deg: null

admm:
  engine: tuned
  max_iterations: 10000
  alpha: 0.01
  mu_epsilon: 0.3
  rho: 0.2
  mu_rho: 1.001
  r_rho: 10
  eps_abs: 1.0e-8
  eps_rel: 1.0e-5

nomp:
  false_alarm: 0.001
  max_paths: 64

tolerance:
  angle_deg: 1
  delay_ns: 1
  elevation_deg: 1  # Where the array sees elevation.
  departure_deg: 5  # Where the user has an array.
  departure_elevation_deg: 5
  speed_m_s: 0.5  # Where the snapshots are timed.
  range_m: null  # Paths are not matched on a parameter whose tolerance is null.

user:  # What positioning may know. With any of these set, each trial locates the user.
  clock_known: null
  height_m: null  # Above the array, or `known` for each trial's own.
  heading_deg: null  # The same.

impairments: {}
metrics: {}
vars: {}  # Your own values, for ${vars.NAME}.

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${output}
    subdir: .
  job:
    chdir: false
  help:
    app_name: admm-cms run
    template: |
      Run a sweep, or resume it: admm-cms run [experiment=NAME] [output=DIR] [KEY=VALUE ...]

      Choose from these groups with GROUP=OPTION:

      $APP_CONFIG_GROUPS
      Set any of these keys with KEY=VALUE. Add a dimension with sweep.over.KEY=[A,B]
      or sweep.cases.NAME.KEY=VALUE.

      $CONFIG
      --dry-run predicts the cost, --cfg job prints the config, --config-dir DIR adds your own, and
      --hydra-help lists the rest.
