"""One smooth curve through the orbits of one or more ensembles, for any list of models."""
