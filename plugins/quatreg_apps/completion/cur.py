"""The paper's completion (its section 5.1): impute, and reconstruct by a CUR approximation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from quatreg import Array, Capability, ConfigError, Engine, QMatrix
from quatreg.algebra import bounded
from quatreg.checks import check_choice, check_integer, check_number, warn
from quatreg_apps._grid import gaussian_blur
from quatreg_apps._host import Progress
from quatreg_apps.completion.selection import SAMPLINGS, select


@dataclass(frozen=True)
class CUR:
    # Repeated indices and the zero-filled start make C, R and W rank-deficient.
    needs: ClassVar[Capability] = Capability.RECTANGULAR | Capability.RANK_DEFICIENT
    rank: int | None = None
    iterations: int = 25
    middle: str = "optimal"
    sampling: str = "uniform"
    smoothing: float = 0.0

    def __post_init__(self) -> None:
        if self.rank is not None:
            check_integer("rank", self.rank, 1)
        check_integer("iterations", self.iterations, 1)
        check_choice("middle", self.middle, ("optimal", "cross"))
        check_choice("sampling", self.sampling, SAMPLINGS)
        check_number("smoothing", self.smoothing, 0, 100)

    def fill(
        self,
        engine: Engine,
        frames: Array,
        holes: Array,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Array:
        backend, xp, side = engine.backend, engine.backend.xp, min(holes.shape[1:])
        usual = max(1, round(side * 60 / 512))  # the paper's share
        rank = self.rank or usual
        if rank > side:
            raise ConfigError(f"rank={rank} exceeds the picture's shorter side, {side}.")
        # A matrix of rank r has r (m + n - r) free entries.
        if rank > usual and rank * (sum(holes.shape[1:]) - rank) > np.sum(~holes) / len(holes):
            warn(
                f"A picture of rank {rank} has more unknowns than there are known pixels, so the "
                f"holes may stay dark. Lower --rank (rank= in Python); the default is {usual}."
            )
        if holes.all(axis=1).any() or holes.all(axis=2).any():
            message = "CUR cannot recover a wholly missing row or column; method 'nonlocal' can."
            warn(message)
        low, high = float(min(frames.min(), 0)), float(max(frames.max(), 1))
        filled = np.empty_like(frames)
        for t, frame in enumerate(frames):
            lost = backend.asarray(holes[t])
            known = planes = backend.asarray(np.moveaxis(frame, -1, 0))
            estimate, seen = xp.zeros_like(known), max(int(np.sum(~holes[t])), 1)
            for done in range(self.iterations):
                misfit = float(xp.sum(xp.where(lost, 0.0, estimate - known) ** 2)) / seen
                estimate = self._reconstruct(engine, planes, rank, misfit, rng)
                if self.smoothing:
                    estimate = gaussian_blur(backend, estimate, self.smoothing)
                planes = xp.where(lost, bounded(xp, estimate, low, high), known)
                progress((t + (done + 1) / self.iterations) / len(frames))
            filled[t] = np.moveaxis(backend.to_numpy(planes), 0, -1)
        return filled

    def _reconstruct(
        self, engine: Engine, planes: Array, rank: int, misfit: float, rng: np.random.Generator
    ) -> Array:
        xp, channels = engine.backend.xp, planes.shape[0]
        parts = [planes[c % channels, ...] for c in range(3)]
        a = QMatrix.wrap(xp.stack([xp.zeros_like(parts[0]), *parts], axis=-1), engine.backend)
        rows, columns = select(a, rank, self.sampling, rng)
        c, r = a[:, columns], a[rows, :]
        if self.middle == "optimal":
            u = engine.pinv(c) @ a @ engine.pinv(r)
        else:
            # A bare W+ magnifies the filling's own errors without bound. The ridge is their size,
            # and vanishes as the picture becomes one of low rank.
            u = engine.pinv(c[rows, :], ridge=rank * misfit)
        return xp.permute_dims((c @ u @ r).to_array()[..., 1 : 1 + channels], (2, 0, 1))
