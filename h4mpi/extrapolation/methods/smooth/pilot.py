"""Settling, with the best family alone, what all families then share.

That is the spacings and factors to linearise about, the true level of the noise, and whether one
ensemble departs from the rest.
"""

from dataclasses import replace

import numpy as np

from h4mpi._types import Floats
from h4mpi.extrapolation.evidence import DECISIVE
from h4mpi.extrapolation.methods.smooth.model import Outlier
from h4mpi.extrapolation.methods.smooth.priors import Priors, search
from h4mpi.extrapolation.methods.smooth.question import Question
from h4mpi.extrapolation.methods.smooth.state import Linear, State

_MOST_STEPS = 15
_SETTLED, _DISTINCT, _LOOSE = 2e-4, 5e-3, 0.04  # in ln a
_OUTLIER_PRIOR = 2.0  # ln of the number of ways to be one, roughly


def settle(question: Question) -> tuple[list[Linear], Floats]:
    """The families, and the variance of each piece in units of its errors squared.

    Curves that are nearly powers match at many spacings. So where those are loosely known, the
    search also starts from both sides, and the families of every distinct outcome compete.
    """
    families, levels = _settled(question, 0 * question.spacing)
    modes, ln_a = question.spacing_modes[0], np.log(question.spacing)
    stretch = modes @ (modes.T @ (ln_a - ln_a.mean()))
    if not (width := np.linalg.norm(modes, axis=1).max()) > _LOOSE or not stretch.any():
        return families, levels
    found = [families[0].state.shift]
    for side in (-1, 1):
        others, own = _settled(question, side * width * stretch / np.abs(stretch).max())
        shift = others[0].state.shift
        if (own == levels).all() and np.abs(found - shift).max(axis=1).min() > _DISTINCT:
            families, found = families + others, [*found, shift]
    return families, levels


def _settled(question: Question, shift: Floats) -> tuple[list[Linear], Floats]:
    state, several = State.start(question, shift), len(question.pieces) > 1
    if several:
        # While the level is the noisy data, a free factor could shrink the noise away.
        family = max(state.families(), key=lambda f: f.model.transform.relative)
        held = [
            replace(g, shapes=0 * g.shapes) if g.name == "own" and question.free == "factor" else g
            for g in family.groups
        ]
        state = family.improved(search(family.problem, held, free_noise=True).best)
    families = state.families()
    family = max(families, key=lambda f: search(f.problem, f.groups, free_noise=True).ln_evidence)
    if several:
        family = _with_outlier(_converged(family))
    family, levels = _with_true_noise(family)
    return families if family.state is state else family.state.families(), levels


def _best(family: Linear, free_noise: bool = True) -> Priors:
    first = search(family.problem, family.groups, free_noise=free_noise)
    return search(family.problem, family.groups, first.best, True, free_noise)


def _converged(family: Linear) -> Linear:
    for _ in range(_MOST_STEPS):
        before = family.state
        state = family.improved(search(family.problem, family.groups, free_noise=True).best)
        family = state.like(family)
        moved = np.abs(state.shift - before.shift).max()
        rescaled = np.abs(np.log(state.factor / before.factor)).max()
        if moved < _SETTLED and rescaled < 50 * _SETTLED:
            break
    return family


def _with_outlier(family: Linear) -> Linear:
    """Artifacts can mimic a departure, so each candidate gets its turn before they do."""
    state, q = family.state, family.state.question
    plain = _best(family)
    if _is_natural(plain):
        return family
    # Of two that could be at fault in the infrared, the smaller box is the likelier.
    boxes = [
        piece.spacing * _extent(piece.shells.unit, piece.shells.x, q.falling) for piece in q.pieces
    ]
    found = []
    for piece, infrared in np.ndindex(len(q.pieces), 2):
        trial = replace(state, outlier=Outlier(piece, bool(infrared))).like(family)
        start = np.concatenate(
            [g.natural * (0.01 if g.name in ("isotropic", "infrared") else 1) for g in trial.groups]
        )
        first = search(trial.problem, trial.groups, start, free_noise=True)
        priors = search(trial.problem, trial.groups, first.best, True, True)
        found.append((priors.ln_evidence, 10 * infrared * np.log(min(boxes) / boxes[piece]), trial))
    evidence, _, trial = max(found, key=lambda item: item[0] + item[1])
    return _converged(trial) if evidence > plain.ln_evidence + DECISIVE + _OUTLIER_PRIOR else family


def _extent(unit: float, x: Floats, falling: bool) -> float:
    """Proportional to L/a. In position space, the window stands in for the lattice."""
    return float(x.max() if falling else 1 / unit) ** 0.5


def _is_natural(priors: Priors) -> bool:
    """The ensembles agree without large artifacts in the infrared, or rough ones elsewhere."""
    ends = np.cumsum([group.shapes.shape[1] for group in priors.groups])
    widths = dict(zip((g.name for g in priors.groups), np.split(priors.best, ends), strict=False))
    return widths["infrared"][0] < 0.1 and widths["isotropic"][2] < 0.01 and priors.noise < 1.1


def _with_true_noise(family: Linear) -> tuple[Linear, Floats]:
    """Data may scatter more than their errors. Without samples, less means shared noise."""
    state, q = family.state, family.state.question
    levels = np.ones(len(q.pieces))
    unknown = np.array([p.data.bin_means is None and not p.data.independent for p in q.pieces])
    lowest = np.where(unknown, 1e-4, 1)
    for _ in range(3):
        free = search(family.problem, family.groups, free_noise=True)
        chi2, dof = family.variances(free.best)
        ratio = np.maximum(chi2 / np.maximum(dof, 1e-3), lowest / levels)
        if not (decided := dof * (ratio - 1 - np.log(ratio)) / 2 > DECISIVE).any():
            break
        levels = np.where(decided, levels * ratio * (1 + 4 / np.maximum(dof, 1)), levels)
        noises = [
            noise.louder(level) if level >= 1 else noise.shared(level, piece.shells)
            for noise, level, piece in zip(state.noises, levels, q.pieces, strict=True)
        ]
        family = replace(state, noises=noises).like(family)
    return family, levels
