"""Explicit vectors and the Philox generator, which all theories share."""
