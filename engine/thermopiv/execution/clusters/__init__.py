"""Executors on dask.distributed: a running scheduler, local processes, or a batch queue."""
