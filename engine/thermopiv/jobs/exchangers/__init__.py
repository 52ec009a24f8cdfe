"""The double pipe and the ducted radiator: calculations that store nothing."""
