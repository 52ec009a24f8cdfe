"""The Python front: arrays or a job in, a dataset out."""
