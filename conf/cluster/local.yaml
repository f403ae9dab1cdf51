kind: local
workers: null  # As many as the CPUs that this process may use.
host: 127.0.0.1
tls: true
