"""What one loop of lattice perturbation theory adds to a product of zq and the vertices."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from h4mpi._errors import InputError
from h4mpi._options import option
from h4mpi._types import Announce, Floats, silent
from h4mpi.ensemble import Ensemble
from h4mpi.ensemble.action import Action
from h4mpi.ensemble.core import Product
from h4mpi.ensemble.joint import with_doubts
from h4mpi.ensemble.products import gives, is_of_quarks, product_for, written
from h4mpi.geometry import SymmetricPairs
from h4mpi.theories.quarks.one_loop import LIMITS, convolved, direct, limits

DOUBTS = "action"  # the part of an artifact's doubts that are other plausible artifacts
_UNIT = 4 / 3 / (16 * math.pi**2)  # C_F/16π²
_SMALLEST = 0.1  # a²p²; below it the artifact of a pair is scaled down as a²p²
_CSW_ERROR = 0.2  # relative; the stated c_SW may be that of another order, or another plaquette


def one_loop(
    ensemble: Ensemble, product: Product, action: Action, announce: Announce = silent
) -> Ensemble:
    """At the orbits of `ensemble` that have a wave function."""
    if ensemble.geometry.space == "position" or len(ensemble.lattice) != 4:
        raise InputError("the one-loop artifact is that of momenta in four dimensions")
    if action.csw is None:
        raise InputError(f"give {option.csw}; it is 0 for Wilson quarks")
    if action.coupling is None:
        raise InputError(f"give {option.coupling}, which is g₀² over the plaquette")
    legs = _legs(ensemble)
    if legs.shape[1] == 1 and {"lvq", "laq"} & set(product):
        raise InputError("the projector along q needs pairs of momenta")
    moving = (np.sin(legs) ** 2).sum(axis=2).min(axis=1) > 1e-12
    some, legs = ensemble.select(moving), legs[moving]
    each, tree = _artifacts(action, legs, announce)
    tree = tree ** product.get("zq", 0)
    by_csw = _UNIT * action.coupling * sum(power * each[name] for name, power in product.items())

    def at(csw: float) -> Floats:
        return tree * (1 + polyval(csw, by_csw)) - 1

    # At one loop, c_SW may as well be 1 as its non-perturbative value.
    csw, doubts = action.csw, {"tree level": tree - 1}
    spread = math.hypot(_CSW_ERROR * csw, max(csw - 1, 0))
    doubts["another c_SW"] = at(csw - spread) - at(csw)
    made = Ensemble(
        geometry=ensemble.geometry,
        n=some.n,
        mean=at(csw),
        error=np.zeros(len(some.n)),
        observable="artifact",
        powers=dict(product),
        action=action,
        notes=(f"one loop for {written(product)}",),
    )
    return with_doubts(made, DOUBTS, {label: own for label, own in doubts.items() if own.any()})


def _legs(ensemble: Ensemble) -> Floats:
    """(orbit, leg, μ): p, or p_in and p_out."""
    legs = ensemble.momenta.reshape(len(ensemble.n), -1, 4)
    if legs.shape[1] > 1:
        if not isinstance(ensemble.of_one_scale().geometry, SymmetricPairs):
            raise InputError("the one-loop artifact takes only pairs with p² = q² = r², as in SMOM")
        legs[:, 1] *= np.sign(legs.prod(axis=1).sum(axis=1))[:, None]
    return legs


def _artifacts(
    action: Action, legs: Floats, announce: Announce
) -> tuple[dict[str, Floats], Floats]:
    """What each observable has beyond its limit, as (power of c_SW, orbit); and the free zq."""
    squares, is_pair = (legs**2).sum(axis=2).mean(axis=1), legs.shape[1] > 1
    scale = np.minimum(squares / _SMALLEST, 1) if is_pair else 1.0
    inner = legs / np.sqrt(scale * np.ones(len(legs)))[:, None, None]
    key = action.links, inner.shape, (inner.round(5) + 0.0).tobytes()
    if key not in _known:
        while len(_known) >= _MOST_KNOWN:
            del _known[next(iter(_known))]
        _known[key] = _integrals(action.links, inner, announce)
    loops, count = _known[key], 4 * legs.shape[1]
    weights = _projector(action.projector, inner)
    tree = (weights * np.sin(inner)).sum(axis=(1, 2))
    values = [np.einsum("cmn,nm->cn", loops[:, :count], weights.reshape(-1, count)) / tree]
    found, limit = {}, limits(action.links)
    for name, value in zip(LIMITS, [*values, *loops[:, count:].swapaxes(0, 1)], strict=False):
        own, (logarithm, smom) = value - limit[name][:, None], LIMITS[name][3:]
        own[0] += logarithm * np.log(squares / scale) - smom * is_pair
        found[name] = own * scale
    return found, (_projector(action.projector, legs) * np.sin(legs)).sum(axis=(1, 2)).round(14)


# All operators share the integrals of an ensemble, and all masses do.
_known: dict[Hashable, Floats] = {}
_MOST_KNOWN = 16


def _integrals(action: Action, legs: Floats, announce: Announce) -> Floats:
    if legs.shape[1] == 1:
        return convolved(action, legs[:, 0], announce)
    found = []
    for i, (incoming, outgoing) in enumerate(legs, start=1):
        announce(f"one loop at pair {i} of {len(legs)}")
        found.append(direct(action, incoming, outgoing))
    return np.stack(found, axis=-1)


def _projector(name: str | None, legs: Floats) -> Floats:
    """The weights of the f_μ in Z_q, which is the mean over the legs."""
    sines = np.sin(legs)
    if name == "average":
        present = np.abs(sines) > 1e-9
        weights = present / np.where(present, sines, 1) / present.sum(axis=2, keepdims=True)
    else:
        along = legs if name == "momentum" else sines
        weights = along / (along**2).sum(axis=2, keepdims=True)
    return weights / legs.shape[1]


def artifact_of(
    ensemble: Ensemble, operator: str, options: Mapping[str, Any], announce: Announce = silent
) -> Ensemble:
    """As the user asks for it. An ensemble that was derived as this Z keeps its own product."""
    if not isinstance(ensemble, Ensemble):
        raise InputError("the one-loop artifact needs an ensemble, at whose orbits it is found")
    product: Product = product_for(operator)
    if ensemble.powers and is_of_quarks(ensemble) and gives(ensemble.product, operator):
        product = product if {"lvq", "laq"} & set(product) else ensemble.product
    action = Action.given(options, ensemble.action) or Action()
    if action.coupling is None and ensemble.beta and action.plaquette:
        action = replace(action, coupling=6 / ensemble.beta / action.plaquette)
    return one_loop(ensemble, product, action, announce)
