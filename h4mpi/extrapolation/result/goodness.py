"""The verdict on a fit's χ²."""

from dataclasses import dataclass

REJECTED = 1e-3  # the p-value below which a fit is said not to describe the data

# Why a p-value can be trusted, or why there is none. Result files hold these texts.
EXACT = "independent orbits"
CALIBRATED = "calibrated from the samples, since orbits are correlated"
UNKNOWN = "the correlations between orbits are unknown, so χ² is not a goodness of fit"
TOO_FEW = "too few bins or degrees of freedom"


@dataclass(frozen=True)
class Goodness:
    """χ² = Σ (residual/error)², whose distribution is matched in mean and variance by a gamma."""

    chi2: float
    dof: float
    p_value: float  # NaN where there is none
    basis: str
    expected: float | None = None  # the mean of that distribution

    @property
    def rejected(self) -> bool:
        if self.basis in (EXACT, CALIBRATED):
            return self.p_value < REJECTED
        return grossly_large(self.chi2, self.dof)


def grossly_large(chi2: float, dof: float) -> bool:
    """A verdict that needs no distribution: correlations alone rarely take χ² this far."""
    return dof >= 1 and chi2 > 3 * dof + 12
