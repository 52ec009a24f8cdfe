"""Batches on dask: threads or a cluster, stopping and continuing. It knows no kind of job."""
