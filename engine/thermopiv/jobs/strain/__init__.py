"""From a sequence of speckle images to strain maps and an extensometer."""
