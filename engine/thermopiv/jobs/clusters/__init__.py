"""Executors on dask.distributed: a running scheduler, local processes, or a batch queue."""

from thermopiv.jobs.clusters.connecting import connect

__all__ = ["connect"]
