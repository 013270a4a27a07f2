"""Panels larger than a device or a machine, on ``dask.distributed`` (the extra ``cluster``)."""

from gputs._cluster.job import Job, fit
from gputs._dask.workers import local

__all__ = ["Job", "fit", "local"]
