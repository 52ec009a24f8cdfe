"""Temperature and heat transfer from interferograms of natural convection."""
