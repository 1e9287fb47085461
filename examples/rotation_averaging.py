"""Rotation averaging: the orientations of the nodes of a graph, from those along its edges."""

import numpy as np
from scipy.sparse import coo_array

import quatreg


def connection_laplacian(first, second, turns, nodes):
    """x^H L x is the sum of |x[first] - turn x[second]|**2 over the edges."""
    ends = np.r_[first, second]
    entries = np.concatenate([-turns, -quatreg.conj(turns), quatreg.from_real(np.ones(len(ends)))])
    places = np.r_[ends, ends], np.r_[second, first, ends]
    return quatreg.from_sparse(*(coo_array((part, places), (nodes, nodes)) for part in entries.T))


def average_rotations(first, second, turns, nodes):
    """Unit quaternions q with q[first] near turn q[second], up to one common turn on the right."""
    _, vectors = quatreg.eigsh(connection_laplacian(first, second, turns, nodes), 1, "SA", tol=1e-6)
    return quatreg.unit(vectors[:, 0])
