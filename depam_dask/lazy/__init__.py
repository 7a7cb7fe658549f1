"""The lazy xarray layer: audio and features as Dask-backed arrays."""
