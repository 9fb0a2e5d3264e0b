"""Ranks: how they start, split work, reduce, stop and fail. Only this package imports mpi4py."""
