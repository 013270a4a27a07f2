"""Jobs from files to files, on dask workers."""
