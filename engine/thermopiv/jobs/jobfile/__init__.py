"""Job files: TOML that names a kind of job and fills its settings."""
