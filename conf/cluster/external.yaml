kind: external
address: null  # Such as tls://node17:8786.
tls_ca_file: null
tls_cert_file: null
tls_key_file: null
