"""The automatic method: a Bayesian average over linear models with smoothness priors."""

from h4mpi.extrapolation.methods.auto.average import fit_auto, require_support

__all__ = ["fit_auto", "require_support"]
