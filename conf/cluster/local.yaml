# A Dask scheduler and its worker threads inside this process, on loopback.
kind: local
workers: null    # threads; null takes every core
dashboard: null  # a port on loopback for Dask's dashboard, which needs bokeh
