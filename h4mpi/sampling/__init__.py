"""Random streams, the free-field kernel and exact solutions."""
