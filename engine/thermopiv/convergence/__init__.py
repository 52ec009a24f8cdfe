"""How many samples are enough: confidence bands, needed counts and a verdict."""
