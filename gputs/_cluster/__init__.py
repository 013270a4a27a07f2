"""Fitting on dask workers."""
