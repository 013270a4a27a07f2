"""Running work over the series of a panel: in chunks, in threads and on dask workers."""
