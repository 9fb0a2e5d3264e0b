"""The free scalar field, whose continuum limit is known exactly."""
