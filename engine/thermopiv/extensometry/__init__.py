"""Two-dimensional digital image correlation: speckle images to strain."""
