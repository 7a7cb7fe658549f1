"""The Zarr store: layout, writing, locking and reading."""
