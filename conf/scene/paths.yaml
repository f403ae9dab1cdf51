# A ray tracer's path list.
kind: paths
file: null
dense:
  power_db: null
  decay_ns: 30
