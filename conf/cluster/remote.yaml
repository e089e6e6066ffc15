# A running `dask scheduler` with its `dask worker`s.
kind: remote
address: null      # such as tcp://127.0.0.1:8786, or tls://...
timeout: null      # seconds to go without any worker; null is 30
tls_ca_file: null  # these three default to Dask's own security settings
tls_cert: null
tls_key: null
