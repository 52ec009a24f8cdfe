"""From interferograms to air temperature, h and Nu."""
