"""Seeded matrices that are built from known factors, so that their answers are known too.

The spectra are those of LAPACK's tests, and the structures those that users bring. All arithmetic
here is NumPy's on the complex adjoint, in float64.
"""

from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from scipy.linalg import eigh_tridiagonal

from examples import real
from quatreg.testing import reference as ref

FIELDS = {"quaternion": [1, 1, 1, 1], "complex": [1, 1, 0, 0], "real": [1, 0, 0, 0]}


def spectrum(kind, n, kappa):
    """n values from 1 down to 1 / kappa."""
    rng, k = np.random.default_rng(n), np.arange(n)
    values = {
        "one large": np.where(k == 0, 1, 1 / kappa),
        "one small": np.where(k < n - 1, 1, 1 / kappa),
        "geometric": np.geomspace(1, 1 / kappa, n),
        "arithmetic": np.linspace(1, 1 / kappa, n),
        "log-uniform": kappa ** -np.r_[0, rng.random(n - 2), 1],
        "clustered": kappa ** -(k * 3 // n / 2) * (1 - 1e-13 * k / n),
    }[kind]
    return np.sort(values)[::-1]


SPECTRA = ("one large", "one small", "geometric", "arithmetic", "log-uniform", "clustered")


@cache
def unitary(n, seed=0, kind="quaternion"):
    """With each entry's two columns together, the adjoint's QR is the quaternion matrix's."""
    order = np.arange(2 * n).reshape(2, n).T.ravel()
    q, r = np.linalg.qr(ref.to_complex(ref.gaussian(n, n, seed=seed) * FIELDS[kind])[:, order])
    return ref.from_complex((q * np.sign(r.diagonal()))[:, np.argsort(order)]) * FIELDS[kind]


def times_complex(a, values):
    """Each column times its complex number, from the right."""
    pairs = np.ascontiguousarray(a).view(complex) * np.stack([values, np.conj(values)], axis=-1)
    return pairs.view(float)


@dataclass
class KnownSvd:
    """``U diag(s) V^H``, with only the nonzero singular values."""

    u: np.ndarray
    s: np.ndarray
    v: np.ndarray

    def __post_init__(self):
        self.a, self.kappa = self.with_values(self.s), self.s[0] / self.s[-1]
        self.rank = len(self.s)

    def with_values(self, values):
        return ref.mul(self.u * values[:, None], ref.adj(self.v))


def with_spectrum(kind, n, kappa, *, rows=1.0, rank=1.0, field="quaternion", scale=1.0):
    m = round(rows * n)
    k = max(round(rank * min(m, n)), 3)
    u, v = unitary(m, 0, field)[:, :k], unitary(n, 1, field)[:, :k]
    return KnownSvd(u, scale * spectrum(kind, k, kappa), v)


def black_borders(n, kappa):
    """Zero rows and columns around a spectrum that falls as a photograph's does."""
    edge = max(n // 16, 1)
    inner = n - 2 * edge
    u, v = (np.pad(unitary(inner, seed), [(edge, edge), (0, 0), (0, 0)]) for seed in (0, 1))
    return KnownSvd(u, 200 * np.maximum(np.arange(1.0, inner + 1) ** -1.5, 1 / kappa), v)


def path_laplacian(n):
    """The eigenvalues, down to 0, and their vectors, with a rotation at each node."""
    k = np.arange(n)[::-1]
    cosines = np.cos(np.pi * np.outer(np.arange(n) + 0.5, k) / n)
    cosines /= np.linalg.norm(cosines, axis=0)
    turns = ref.gaussian(n, 1)
    turns /= np.linalg.norm(turns, axis=-1, keepdims=True)
    return 4 * np.sin(np.pi * k / (2 * n)) ** 2, cosines[..., None] * turns


def graph_laplacian(n, kappa):
    """Of paths that are as long as kappa allows, each of which gives one eigenvalue 0."""
    count = next(c for c in range(1, n) if (n // c) ** 2 / 2 <= kappa)
    s, u = path_laplacian(n // count)
    s, u = s[:-1], u[:, :-1]
    order = np.argsort(-np.tile(s, count), kind="stable")
    u = np.stack([np.kron(np.eye(count), u[..., c]) for c in range(4)], axis=-1)[:, order]
    return KnownSvd(u, np.tile(s, count)[order], u)


KNOWN_SVD = {kind: partial(with_spectrum, kind) for kind in SPECTRA} | {
    "tall": partial(with_spectrum, "geometric", rows=1.25),
    "wide": partial(with_spectrum, "log-uniform", rows=0.6),
    "half rank": partial(with_spectrum, "geometric", rank=0.5),
    "real": partial(with_spectrum, "geometric", field="real"),
    "complex": partial(with_spectrum, "clustered", field="complex"),
    "tiny": partial(with_spectrum, "geometric", scale=1e-25),
    "black borders": black_borders,
    "graph laplacian": graph_laplacian,
}


@dataclass
class Graded:
    """``diag(rows) B diag(columns)``, for a well-conditioned B whose LU factors are known."""

    rows: np.ndarray
    columns: np.ndarray

    def __post_init__(self):
        n = len(self.rows)
        small = ref.gaussian(n, n) / (8 * n**0.5)
        self.lower = ref.eye(n) + small * np.tri(n, k=-1)[..., None]
        self.upper = ref.eye(n) + small * np.tri(n, k=-1).T[..., None]
        self.b = ref.mul(self.lower, self.upper)
        self.a = self.b * self.rows[:, None, None] * self.columns[:, None]


def graded(by, n, spread):
    falling, level = np.geomspace(1, 1 / spread, n), np.ones(n)
    shuffled = np.random.default_rng(n).permutation(falling)
    return Graded(
        *{
            "rows": (falling, level),
            "columns": (level, falling),
            "rising columns": (level, falling[::-1]),
            "shuffled columns": (level, shuffled),
            "rows and columns": (falling**0.5, shuffled**0.5),
        }[by]
    )


GRADED = {
    by: partial(graded, by)
    for by in ("rows", "columns", "rising columns", "shuffled columns", "rows and columns")
}


@dataclass
class KnownEigenvalues:
    """``S diag(w) S^-1``, with complex w."""

    vectors: np.ndarray
    values: np.ndarray
    inverse: np.ndarray
    conditions: dict
    """For each function that has a well-posed answer, how many times it magnifies rounding."""
    a: np.ndarray = field(default=None)
    """Given where it has zeros that the product of the factors would round."""

    def __post_init__(self):
        self.a = self.of(self.values) if self.a is None else self.a

    def of(self, values):
        return ref.mul(times_complex(self.vectors, values), self.inverse)


def positive_definite(kind, n, kappa):
    u, w = unitary(n), spectrum(kind, n, kappa) + 0j
    conditions = {"eig": 1, "eigh": 1, "cholesky": kappa, "expm": 1, "sylvester": 2}
    return KnownEigenvalues(u, w, ref.adj(u), conditions | {"sqrtm": kappa**0.5, "logm": kappa})


def indefinite(n, kappa):
    u, w = unitary(n), 20 * spectrum("geometric", n, kappa) * (-1.0) ** np.arange(n)
    return KnownEigenvalues(u, w + 0j, ref.adj(u), {"eig": 1, "eigh": 1, "expm": 20})


def heat_equation(n, kappa):
    s, u = path_laplacian(n)
    stiffness = kappa**0.5
    w = -stiffness * s + 0j
    return KnownEigenvalues(u, w, ref.adj(u), {"eig": 1, "eigh": 1, "expm": 4 * stiffness})


def in_a_disc(n):
    """Distinct values with no negative imaginary part, at most 1 away from 1.5."""
    rng = np.random.default_rng(n)
    return 1.5 + rng.random(n) ** 0.5 * np.exp(1j * np.pi * rng.random(n))


def far_from_normal(n, kappa):
    condition = kappa**0.25
    u, s, v = unitary(n), spectrum("geometric", n, condition)[:, None], unitary(n, 1)
    conditions = dict.fromkeys(("eig", "expm", "sqrtm", "logm", "sylvester"), condition**2)
    vectors, inverse = ref.mul(u * s, ref.adj(v)), ref.mul(v / s, ref.adj(u))
    return KnownEigenvalues(vectors, in_a_disc(n), inverse, conditions)


def badly_scaled(n, kappa):
    """A normal matrix whose unknowns have very different units."""
    units = 2.0 ** np.round(np.random.default_rng(n).uniform(-1, 1, n) * np.log2(kappa))
    u = unitary(n)
    conditions = dict.fromkeys(("eigvals", "expm", "sqrtm", "logm"), 10)
    return KnownEigenvalues(
        u * units[:, None, None], in_a_disc(n), ref.adj(u) / units[:, None], conditions
    )


def rotation(n, kappa):
    """Unitary, with three values that repeat, each on many axes."""
    u, w = unitary(n), np.exp(1j * np.array([0.5, 1.5, 2.5]))[np.arange(n) % 3]
    conditions = dict.fromkeys(("eig", "expm", "sqrtm", "logm"), 5)
    return KnownEigenvalues(u, w, ref.adj(u), conditions)


def stiff_triangle(side, n, kappa):
    """Rates of decay from 1 to kappa**2.5, in an upper, a lower or a permuted triangle."""
    above = ref.gaussian(n, n) * np.tri(n, k=-1).T[..., None] / (8 * n**0.5)
    vectors, is_upper = ref.eye(n) + above, np.tri(n).T[..., None]
    inverse = ref.from_complex(np.linalg.inv(ref.to_complex(vectors))) * is_upper
    w = -np.geomspace(1, kappa**2.5, n) * (1 - 0.5j)
    orders = {"upper": np.arange(n), "lower": np.arange(n)[::-1]}
    order = orders.get(side, np.random.default_rng(n).permutation(n))
    return KnownEigenvalues(vectors[order], w, inverse[:, order], {"eig": 1, "expm": 10})


def springs(seed, n, kappa):
    """``[[0, I], [-K, -0.1 I]]`` for a chain of masses, whose springs differ 1,000-fold."""
    half, top = n // 2, min(6, np.log10(kappa))
    stiffness = 10 ** np.random.default_rng(seed).uniform(top - 3, top, half)
    diagonal, beside = stiffness + np.r_[stiffness[1:], 0], -stiffness[1:]
    squares, modes = eigh_tridiagonal(diagonal, beside)
    k = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    a = np.block([[0 * k, np.eye(half)], [-k, -0.1 * np.eye(half)]])
    root = np.sqrt(0.05**2 - squares + 0j)
    up, down = -0.05 + root, -0.05 - root
    vectors = np.block([[modes, modes], [modes * up, modes * down]])
    inverse = np.block([[-modes * down, modes * up], [modes, -modes]]).T
    inverse = inverse / np.tile(up - down, 2)[:, None]
    vectors, inverse = (np.stack([z.real, z.imag, 0 * a, 0 * a], -1) for z in (vectors, inverse))
    fastest, slowest = squares[-1] ** 0.5, np.abs(root).min()
    conditions = {"eig": fastest / slowest, "expm": fastest + fastest / slowest}
    return KnownEigenvalues(vectors, np.r_[up, down], inverse, conditions, real(a))


def pose(n, kappa):
    """``[[R, t], [0, 1]]``: a rotation about a centre that is kappa away."""
    u, centre = unitary(n - 1), kappa * ref.gaussian(n - 1, 1)
    vectors, inverse = ref.eye(n), ref.eye(n)
    vectors[:-1, :-1], vectors[:-1, -1:] = u, centre
    inverse[:-1, :-1], inverse[:-1, -1:] = ref.adj(u), -ref.mul(ref.adj(u), centre)
    w = np.exp(1j * np.r_[np.linspace(0.5, 2.5, n - 1), 0])
    conditions = dict.fromkeys(("eigvals", "expm", "sqrtm", "logm"), 10)
    return KnownEigenvalues(vectors, w, inverse, conditions)


def covariances(n, kappa):
    """Singular and not normal, with real values, as a product of two covariances is."""
    known = far_from_normal(n, kappa)
    w = np.where(np.arange(n) < n // 2, np.abs(known.values), 0) + 0j
    conditions = {"sqrtm": known.conditions["sqrtm"], "expm": known.conditions["expm"]}
    return KnownEigenvalues(known.vectors, w, known.inverse, conditions)


KNOWN_EIGENVALUES = (
    {f"positive, {kind}": partial(positive_definite, kind) for kind in SPECTRA}
    | {f"stiff {side}": partial(stiff_triangle, side) for side in ("upper", "lower", "permuted")}
    | {f"springs {seed}": partial(springs, seed) for seed in (0, 12, 25)}
    | {
        "indefinite": indefinite,
        "heat equation": heat_equation,
        "far from normal": far_from_normal,
        "badly scaled": badly_scaled,
        "rotation": rotation,
        "pose": pose,
        "covariances": covariances,
    }
)
