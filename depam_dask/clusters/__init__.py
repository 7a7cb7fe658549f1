"""Dask clusters on this machine or on PBS and SLURM, and their dashboard."""
