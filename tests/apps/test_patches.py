"""The parts of the default completion, against plain loops."""

import threading
from itertools import product

import numpy as np
import pytest

import quatreg
from quatreg_apps import complete
from quatreg_apps.patches.groups import Groups
from quatreg_apps.patches.matching import find_groups
from quatreg_apps.patches.shrinkage import GroupShrinkage
from quatreg_apps.plugin import COMPLETE

NUMPY = quatreg.backends()["numpy"]
PATCH = 5


def window(corner, shape):
    top, frame, left = np.unravel_index(corner, shape)
    return np.s_[top : top + PATCH, frame, left : left + PATCH]


@pytest.mark.parametrize(("frames", "reach"), [(1, 12), (2, 6), (6, 6)])
def test_the_search_finds_the_nearest_patches(frames, reach):
    guide = np.random.default_rng(0).random((23, frames, 31))
    holes = np.zeros(guide.shape, bool)
    holes[[0, 11, 22], [0, frames // 2, -1], [30, 9, 0]] = True
    found = find_groups(NUMPY, guide, holes, PATCH, members=6, stride=4, turn=0)
    corners = list(product(range(23 - PATCH + 1), range(frames), range(31 - PATCH + 1)))
    flat = np.ravel_multi_index(np.transpose(corners), guide.shape)
    patches = np.array([guide[window(corner, guide.shape)] for corner in flat])

    def nearest(index):
        is_near = (np.abs(np.subtract(corners, corners[index])) <= (reach, 2, reach)).all(axis=1)
        distances = np.sum((patches - patches[index]) ** 2, axis=(1, 2))
        return set(flat[np.argsort(np.where(is_near, distances, np.inf))[:6]])

    touching = [i for i, corner in enumerate(flat) if holes[window(corner, guide.shape)].any()]
    wanted = [nearest(index) for index in touching]
    assert len(found) >= 3
    assert all(set(group) in wanted for group in found)


@pytest.mark.parametrize("shape", [(17, 1, 20, 3), (9, 3, 11, 1)])
def test_changed_patches_are_averaged_back(backend, shape):
    rng, (height, frames, width, _) = np.random.default_rng(0), shape
    x, places = rng.random(shape), (height - PATCH + 1, frames, width - PATCH + 1)
    corners = np.ravel_multi_index([rng.integers(n, size=(150, 2)) for n in places], shape[:3])
    sums, covers = np.zeros(shape), np.zeros(shape)
    for pair in corners:
        for own, other in (pair, pair[::-1]):
            sums[window(own, shape[:3])] += x[window(other, shape[:3])]
            covers[window(own, shape[:3])] += 1
    x = backend.asarray(x)
    groups = Groups(backend, backend.asarray(corners), shape[:3], PATCH, x.dtype)
    swapped = groups.averaged(x, lambda _, patches: backend.xp.flip(patches, axis=1))
    assert np.allclose(backend.to_numpy(swapped), sums / np.maximum(covers, 1))


@pytest.mark.parametrize("solver", ["auto", "qsvd", "ns", "cholqr"])
def test_the_excess_is_what_a_ridge_leaves(solver):
    groups, mu = np.random.default_rng(0).random((6, 7, 30), np.float32), 2.0
    centred = groups - groups.mean(axis=1, keepdims=True)
    u, s, vt = np.linalg.svd(centred.astype(float), full_matrices=False)
    wanted = u * (s * mu / (s**2 + mu))[:, None, :] @ vt
    engine = COMPLETE.engine(solver, "numpy")
    assert np.allclose(GroupShrinkage(engine, mu)(0, groups), wanted, atol=1e-4)
    assert solver in ("auto", engine.last.solver)


def test_progress_comes_on_the_callers_thread_and_can_stop_the_work(photo, monkeypatch):
    monkeypatch.setattr("quatreg_apps.patches.tiles._LONGEST", 50)
    holes, seen = np.random.default_rng(0).random((96, 96)) < 0.5, []
    complete(
        photo,
        missing=holes,
        iterations=2,
        progress=lambda share: seen.append((share, threading.current_thread())),
    )
    assert seen == [((done + 1) / 8, threading.current_thread()) for done in range(8)]
    with pytest.raises(ZeroDivisionError):
        complete(photo, missing=holes, iterations=10**5, progress=lambda _: 1 / 0)
