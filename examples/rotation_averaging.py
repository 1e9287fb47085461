"""Rotation averaging: the orientations of the nodes of a graph, from those along its edges.

python rotation_averaging.py graph.g2o
"""

import gzip
import sys

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

import quatreg
from quatreg import conj, multiply


def connection_laplacian(first, second, turns, nodes):
    """x^H L x is the sum of |x[first] - turn x[second]|**2 over the edges."""
    ends = np.r_[first, second]
    entries = np.concatenate([-turns, -conj(turns), quatreg.from_real(np.ones(len(ends)))])
    places = np.r_[ends, ends], np.r_[second, first, ends]
    return quatreg.from_sparse(*(coo_array((part, places), (nodes, nodes)) for part in entries.T))


def along_a_tree(first, second, turns, nodes):
    """Orientations that fit the edges of a spanning tree exactly."""
    graph = coo_array((np.ones(len(first)), (first, second)), (nodes, nodes))
    reached, parent = breadth_first_order(graph.tocsr(), 0, directed=False)
    if len(reached) < nodes:
        raise ValueError(f"The graph is not connected: node 0 reaches {len(reached)} of {nodes}.")
    q, parent[0] = quatreg.from_real(np.ones(nodes)), 0
    down, up = parent[first] == second, parent[second] == first
    q[first[down]], q[second[up]], q[0] = turns[down], conj(turns[up]), (1, 0, 0, 0)
    while parent.any():  # each round doubles the length of the paths that q covers
        q, parent = multiply(q, q[parent]), parent[parent]
    return q


def agreement(q, first, second, turns):
    """The cosine of half of each edge's error. It is negative where the sign of the turn is off."""
    return np.sum(q[first] * multiply(turns, q[second]), axis=-1)


def average_rotations(first, second, turns, nodes):
    """Unit quaternions q with q[first] near +-turn q[second], up to a common turn on the right."""
    first, second, turns = np.asarray(first), np.asarray(second), quatreg.unit(turns)
    q = along_a_tree(first, second, turns, nodes)
    for attempt in range(20):
        # q and -q are one rotation, but the Laplacian needs signs that agree around each cycle.
        is_flipped = agreement(q, first, second, turns) < 0
        if attempt and not is_flipped.any():
            break
        turns = np.where(is_flipped[:, None], -turns, turns)
        laplacian = connection_laplacian(first, second, turns, nodes)
        lowest = quatreg.eigsh(laplacian, 1, "SA", tol=1e-6).eigenvectors[:, 0]
        q = quatreg.unit(quatreg.backend_of(lowest).to_numpy(lowest))
    return q


def read_g2o(path):
    """The arguments of `average_rotations`, whose answer is then the conjugate of each pose."""
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        edges = [line.split() for line in file if line.startswith("EDGE_SE3:QUAT")]
    if not edges or min(map(len, edges)) < 10:
        raise ValueError(f"{path} needs whole lines EDGE_SE3:QUAT i j tx ty tz qx qy qz qw.")
    names, ends = np.unique([[int(edge[1]), int(edge[2])] for edge in edges], return_inverse=True)
    turns = quatreg.from_xyzw([[float(cell) for cell in edge[6:10]] for edge in edges])
    return *ends.reshape(-1, 2).T, quatreg.unit(turns), len(names)


def report(path):
    *edges, nodes = read_g2o(path)
    cosines = np.abs(agreement(average_rotations(*edges, nodes), *edges))
    errors = np.degrees(2 * np.arccos(np.minimum(cosines, 1)))
    print(f"{nodes} poses. The edges are off by {np.mean(errors**2) ** 0.5:.3f} degrees (RMS).")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        report(sys.argv[1])
    except (EOFError, OSError, ValueError, quatreg.QuatregError) as error:
        sys.exit(f"Error: {error}")
