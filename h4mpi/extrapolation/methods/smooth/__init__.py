"""One smooth curve through the orbits of one ensemble, or of several lattice spacings."""

from h4mpi.extrapolation.methods.smooth.average import Curve, fit_curve
from h4mpi.extrapolation.methods.smooth.question import Piece, Question
from h4mpi.extrapolation.methods.smooth.single import fit_smooth

__all__ = ["Curve", "Piece", "Question", "fit_curve", "fit_smooth"]
