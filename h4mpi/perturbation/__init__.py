"""The perturbative running of SU(3) in Landau gauge. It knows nothing of lattices or fits."""

from h4mpi.perturbation.running import FactorRunning, Running, TaylorRunning

__all__ = ["FactorRunning", "Running", "TaylorRunning"]
