"""Arrays that are stored in chunks, read so that each chunk is decoded about once."""
