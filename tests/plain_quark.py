"""Quarks from their definitions, in another γ basis than h4mpi's, by a direct solve."""

from functools import reduce
from itertools import combinations, permutations, product

import numpy as np
from plain_gauge import ahead, dagger

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = np.array([*(np.kron(PAULI[1], s) for s in PAULI), np.kron(PAULI[2], np.eye(2))])
NAMES = ("zq", "b", "ls", "lp", "lv", "la", "lt")


def members(gamma):
    g5 = reduce(np.matmul, gamma)
    tensor = [a @ b for a, b in combinations(gamma, 2)]
    return [[np.eye(4)], [g5], list(gamma), [g @ g5 for g in gamma], tensor]


def _four_plaquettes(u, mu, nu):
    a, b = u[mu], u[nu]
    a_left, b_below = ahead(a, mu, -1), ahead(b, nu, -1)
    plaquette = a @ ahead(b, mu) @ dagger(b @ ahead(a, nu))
    both = plaquette + dagger(a_left) @ ahead(plaquette, mu, -1) @ a_left
    lower = dagger(b_below) @ ahead(plaquette, nu, -1) @ b_below
    return both + lower + dagger(a_left) @ ahead(lower, mu, -1) @ a_left


def dirac_matrix(links, kappa, csw, gamma=GAMMA):
    """Dense, with antiperiodic time. Sites are in the order (t, z, y, x)."""
    u, volume = np.moveaxis(links, 4, 0), np.prod(links.shape[:4])
    site = np.arange(volume).reshape(links.shape[:4])
    matrix = np.zeros((volume, 12, volume, 12), complex)

    def add(rows, columns, spin, colour):
        blocks = np.einsum("ab,nij->naibj", spin, colour.reshape(-1, 3, 3)).reshape(-1, 12, 12)
        matrix[rows.ravel(), :, columns.ravel()] += blocks

    for mu in range(4):
        hop = u[mu].copy()
        if mu == 3:
            hop[-1] *= -1
        add(site, ahead(site, mu), -(np.eye(4) - gamma[mu]) / 2, hop)
        add(ahead(site, mu), site, -(np.eye(4) + gamma[mu]) / 2, dagger(hop))
    for mu, nu in combinations(range(4), 2):
        q = _four_plaquettes(u, mu, nu)
        add(site, site, -csw / 16 * gamma[mu] @ gamma[nu], q - dagger(q))
    return matrix.reshape(12 * volume, -1) + np.eye(12 * volume) / (2 * kappa)


def point_propagator(links, kappa, csw):
    matrix = dirac_matrix(links, kappa, csw)
    return np.linalg.solve(matrix, np.eye(len(matrix), 12)).reshape(*links.shape[:4], 12, 12)


def at_momentum(propagator, p):
    phase = np.exp(-1j * np.tensordot(p[::-1], np.indices(propagator.shape[:4]), 1))
    return np.tensordot(phase, propagator, 4)


def observables(propagators, n):
    """From the mean over these configurations, and over all images of the momentum n."""
    extents = np.array(propagators[0].shape[3::-1])
    p, g5 = (
        2 * np.pi * (n + np.array([0, 0, 0, 0.5])) / extents,
        np.kron(members(GAMMA)[1][0], np.eye(3)),
    )
    s, q = [], []
    orders = [[*own, 3] for own in permutations(range(3)) if (extents[[*own, 3]] == extents).all()]
    for field, order, signs in product(propagators, orders, product((1, -1), repeat=4)):
        image = np.empty(4)
        image[order] = p * signs
        leg = at_momentum(field, image)
        turned = 1j * GAMMA[order] * np.reshape(signs, (4, 1, 1))
        e = np.kron([np.eye(4), *turned], np.eye(3))
        s.append(np.einsum("aij,ji", e, leg).real / 12)
        q.append([])
        for group in members(GAMMA):
            whole = np.kron(group, np.eye(3))
            left = dagger(whole)[:, None] @ e @ (leg @ whole @ g5 @ dagger(leg) @ g5)[:, None]
            q[-1].append(np.einsum("maij,bji->ab", left, e).real / (12 * len(group)))
    s, q = np.mean(s, axis=0), np.mean(q, axis=0)
    s = s / (s @ s)
    return np.array([s[1:] @ np.sin(p) / (np.sin(p) ** 2).sum(), s[0], *(q @ s @ s)])
