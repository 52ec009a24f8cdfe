"""Anyone's zarr as frames. zarr itself is slow to import, so only its users import it, late."""
