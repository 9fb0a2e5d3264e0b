"""The gluon, the ghost and Wilson lines of one configuration, at every momentum or separation."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.fft

from h4mpi._types import Floats, Steps
from h4mpi.theories.gauge.faddeev_popov import FaddeevPopov, NotConverged
from h4mpi.theories.gauge.fixing import to_landau, unitarise
from h4mpi.theories.gauge.layout import Field, Layout, colours_of, converted
from h4mpi.theories.gauge.links import Links, generators, product
from h4mpi.theories.gauge.run import Measurement, Setup

GHOST_TOLERANCE = 1e-6  # of the preconditioned residual


def measure(setup: Setup, links: Links, plaquette: float) -> Steps[Measurement]:
    averages: list[Floats] = [np.empty(0)]
    layout = Layout(links.shape[:4])
    try:
        if {"gluon", "ghost"} & set(setup.observables):
            fixed = yield from landau_links(layout, links)
            if "gluon" in setup.observables:
                coupling2 = 2 * setup.colours / setup.beta if setup.beta else 1.0
                averages.append(setup.momenta((yield from gluon(layout, fixed)) / coupling2))
            if "ghost" in setup.observables:
                fixed = converted(fixed, np.float32)  # makes room for the solver
                averages.append(setup.momenta((yield from ghost(layout, fixed)))[1:])
            del fixed
        if "lines" in setup.observables:
            time_links = yield from coulomb_time_links(links)
            averages += map(setup.positions, (yield from lines(time_links, setup.line_lengths)))
    except NotConverged as cause:
        return Measurement.failed(setup, plaquette, str(cause))
    return Measurement(plaquette, np.concatenate(averages))


def landau_links(layout: Layout, links: Links) -> Steps[Field]:
    field = layout.pack(links, float)
    unitarise(field)
    yield from to_landau(layout, field)
    return field


def gluon(layout: Layout, links: Field) -> Steps[Floats]:
    """g₀²D(p) + a part that is odd in p, with x first. Two real fields share each transform."""
    colours = colours_of(links)
    weights = np.ascontiguousarray(1j * generators(colours)).view(float).reshape(colours**2 - 1, -1)
    parts = [(mu, own) for mu in range(4) for own in weights]

    def potential(mu: int, own: Floats) -> Floats:
        field = np.sum([own[k] * links[:, mu, k] for k in np.flatnonzero(own)], axis=0)
        return layout.unpack(field[:, None, None])[..., 0, 0]

    power = np.zeros(layout.shape)
    for first, second in zip(parts[::2], parts[1::2], strict=True):
        modes = scipy.fft.fftn(potential(*first) + 1j * potential(*second), overwrite_x=True)
        power += modes.real**2 + modes.imag**2
        yield
    power.flat[0] *= 3 / 4
    return power.T / (layout.volume * 3 * len(weights))


def ghost(layout: Layout, links: Field) -> Steps[Floats]:
    """G(p) with x first, from a point source of each colour. G(0) is NaN."""
    operator = FaddeevPopov(
        layout, links if links.dtype == np.float32 else converted(links, np.float32)
    )
    colours, sources = range(operator.components), operator.zeros(operator.components)
    sources[0, colours, colours, 0] = 1
    sources[:, colours, colours] -= 1 / layout.volume
    solution, positive = yield from operator.solve(sources, GHOST_TOLERANCE)
    if not positive:
        raise NotConverged("the Faddeev–Popov operator is not positive")
    trace = np.trace(solution, axis1=1, axis2=2, dtype=float)[:, None, None]
    found = scipy.fft.fftn(layout.unpack(trace)[..., 0, 0]).real / operator.components
    found.flat[0] = math.nan
    return found.T


def coulomb_time_links(links: Links) -> Steps[np.ndarray]:
    """U_t in Coulomb gauge, as [row, column, t, z, y, x]."""
    layout = Layout(links.shape[1:4])
    g = np.empty((*links.shape[-2:], *links.shape[:4]), dtype=complex)
    for t, own in enumerate(links):
        spatial = layout.pack(own[..., :3, :, :], float)
        unitarise(spatial)
        whole = yield from to_landau(layout, spatial)
        g[:, :, t] = np.moveaxis(layout.matrices(whole)[..., 0, :, :], (-2, -1), (0, 1))
    time_links = np.moveaxis(links[..., 3, :, :], (-2, -1), (0, 1))
    return product(product(g, time_links), np.roll(g, -1, axis=2).conj().swapaxes(0, 1))


def lines(time_links: np.ndarray, lengths: Iterable[int]) -> Steps[list[Floats]]:
    """C(R, t) with x first, for the lengths t = 1, 2, …."""
    found, line = [], time_links
    for length in lengths:
        if length > 1:
            line = product(line, np.roll(time_links, 1 - length, axis=2))
        modes = scipy.fft.fftn(line, axes=(3, 4, 5), norm="ortho")
        power = (modes.real**2 + modes.imag**2).sum(axis=(0, 1)).mean(axis=0) / len(line)
        found.append(scipy.fft.ifftn(power).real.T)
        yield
    return found
