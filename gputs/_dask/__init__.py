"""What fits of dask collections and cluster jobs share."""
