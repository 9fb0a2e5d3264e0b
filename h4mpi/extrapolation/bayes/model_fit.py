"""One model's values, their dependence on the data, and its residuals."""

from dataclasses import dataclass

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.bayes.coefficients import Coefficients
from h4mpi.extrapolation.bayes.linearised import Linearised, Prediction
from h4mpi.extrapolation.bayes.search import Search
from h4mpi.extrapolation.errors.estimate import Budget
from h4mpi.extrapolation.linear.solver import Estimator, by_row


@dataclass(frozen=True, eq=False)
class ModelFit:
    equations: Linearised
    search: Search
    coefficients: Coefficients
    prediction: Prediction

    @classmethod
    def of(cls, equations: Linearised, search: Search, draws: int) -> "ModelFit":
        likeliest = equations.problem.solve(search.widths)
        # A curve depends on few of the coefficients.
        gradient = equations.predict(likeliest.coefficients, likeliest.root).gradient
        needed = np.abs(gradient).max(axis=0) > 0
        found = Coefficients.of(equations.model, equations.problem, search.draws(draws), needed)
        return cls(equations, search, found, equations.predict(found.mean, likeliest.root))

    @property
    def budget(self) -> Budget:
        return self.coefficients.budget(self.prediction.gradient)

    def estimator(self, dataset: int) -> Estimator:
        """The derivative of the values with respect to one dataset's orbits, at fixed priors."""
        return estimator(self.equations, dataset, self.coefficients.root, self.prediction)

    def residuals(self, dataset: int) -> Floats:
        """Each orbit less the model."""
        matrix, data = self.equations.linear_system(dataset)
        return self.equations.project(data - matrix @ self.coefficients.mean)

    def dof(self, dataset: int) -> float:
        """The numbers in the data, less tr(X S XᵀC⁻¹)."""
        problem = self.equations.problems[dataset]
        return max(problem.dof - float(np.sum((problem.matrix @ self.coefficients.root) ** 2)), 0)

    def respond(self, dataset: int, change: Floats) -> Floats:
        """How the residuals, in units of the errors, change with the dataset's orbits."""
        equations = self.equations
        basis, triangle = equations.decomposed(dataset)
        moved = self.coefficients.gain(triangle) @ (basis.T @ equations.whiten(dataset, change))
        left = equations.project(change - equations.linear_system(dataset)[0] @ moved)
        return by_row(1 / equations.datasets[dataset].error, left)


def estimator(
    equations: Linearised, dataset: int, root: Floats, prediction: Prediction
) -> Estimator:
    """K = G S XᵀC⁻¹, where G is the gradient of the values, and S = root @ rootᵀ."""
    basis, triangle = equations.decomposed(dataset)
    needed = prediction.gradient.any(axis=0)
    gain = root[needed] @ (triangle @ root).T
    return Estimator(
        equations.datasets[dataset].shells,
        prediction.direct,
        equations.whiten_transposed(dataset, basis @ gain.T).T,
        -prediction.gradient[:, needed],
    )
