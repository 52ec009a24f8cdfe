"""From pairs of particle images to stored vectors and their statistics."""
