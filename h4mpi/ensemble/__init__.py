"""Orbit averages with their errors and bins, and how measurements become them."""

from h4mpi.ensemble.core import Ensemble
from h4mpi.ensemble.observables import Observables
from h4mpi.ensemble.run import FreeFieldRun, Stream

__all__ = ["Ensemble", "FreeFieldRun", "Observables", "Stream"]
