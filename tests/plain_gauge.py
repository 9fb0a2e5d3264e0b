"""Gauge theory in plain NumPy, straight from the definitions. Links are [t, z, y, x, μ, i, j]."""

from itertools import combinations

import numpy as np
from scipy.linalg import expm


def finish(steps):
    """The value of a computation that yields."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def dagger(u):
    return u.conj().swapaxes(-1, -2)


def trace(u):
    return np.einsum("...ii", u).real


def ahead(field, mu, steps=1):
    return np.roll(field, -steps, 3 - mu)


def traceless(h):
    n = h.shape[-1]
    return h - np.einsum("...ii", h)[..., None, None] * np.eye(n) / n


def random_group(shape, colours, spread, seed):
    h = np.random.default_rng(seed).normal(size=(*shape, colours, colours, 2)) @ [1, 1j]
    return expm(1j * spread * traceless(h + dagger(h)))


def random_links(extents, colours=3, spread=0.15, seed=0):
    return random_group((*extents[::-1], 4), colours, spread, seed)


def transformed(links, g):
    return np.stack([g @ links[..., mu, :, :] @ dagger(ahead(g, mu)) for mu in range(4)], axis=4)


def plaquette(links):
    u = np.moveaxis(links, 4, 0).astype(complex)
    loops = [
        u[mu] @ ahead(u[nu], mu) @ dagger(u[nu] @ ahead(u[mu], nu))
        for mu, nu in combinations(range(4), 2)
    ]
    return trace(np.array(loops)).mean() / links.shape[-1]


def potential(links):
    return traceless((links - dagger(links)) / 2j)


def divergence(links, directions):
    a = np.moveaxis(potential(links), 4, 0)
    return sum(a[mu] - ahead(a[mu], mu, -1) for mu in range(directions))


def theta(links, directions=4):
    gradient = divergence(links, directions)
    return trace(gradient @ gradient).mean() / links.shape[-1]


def in_coulomb_gauge(links):
    """By steepest descent."""
    while theta(links, 3) > 1e-14:
        links = transformed(links, expm(-0.15j * divergence(links, 3)))
    return links


def gluon(links):
    """g₀²D(p), with x first."""
    modes, n = np.fft.fftn(potential(links), axes=range(4)), links.shape[-1]
    power = 2 * (np.abs(modes) ** 2).sum(axis=(4, 5, 6))
    power.flat[0] *= 3 / 4
    return power.T / (power.size * 3 * (n * n - 1))


def ghost(links):
    """G(p), with x first, from the dense Hessian in a basis of generators of its own."""
    n, shape = links.shape[-1], links.shape[:4]
    h = np.random.default_rng(0).normal(size=(n * n - 1, n, n, 2)) @ [1, 1j]
    basis = np.linalg.qr(traceless(h + dagger(h)).view(float).reshape(n * n - 1, -1).T)[0]
    t = np.ascontiguousarray(basis.T).view(complex).reshape(-1, n, n) / np.sqrt(2)
    site = np.arange(np.prod(shape)).reshape(shape)
    hessian = np.zeros((site.size, site.size, len(t), len(t)))
    for mu in range(4):
        u, x, y = links[..., mu, :, :], site, ahead(site, mu)
        both = np.einsum("aij,bjk,...ki->...ab", t, t, u).real
        across = np.einsum("aij,...jk,bki->...ab", t, u, t).real
        for rows, columns, block in ((x, x, both / 2), (y, y, both / 2), (x, y, -across)):
            np.add.at(hessian, (rows, columns), block)
    hessian = hessian.swapaxes(1, 2).reshape(site.size * len(t), -1)
    constants = np.tile(np.eye(len(t)), (site.size, site.size)) / site.size
    source = (np.eye(len(hessian)) - constants)[:, : len(t)]
    solution = np.linalg.solve(2 * (hessian + hessian.T) + constants, source)
    return np.fft.fftn(trace(solution.reshape(*shape, len(t), len(t))) / len(t)).real.T


def line_correlator(time_links, length, separation):
    """C(R, t) for R = (x, y, z)."""
    line = time_links
    for step in range(1, length):
        line = line @ ahead(time_links, 3, step)
    other = np.roll(line, [-r for r in separation], (3, 2, 1))
    return trace(line @ dagger(other)).mean() / line.shape[-1]
