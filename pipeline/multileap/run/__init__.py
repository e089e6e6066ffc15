"""The stages on Dask: sampling tasks, clusters, the Zarr store and assembly with xarray."""
