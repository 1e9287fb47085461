"""The part of each patch that its group does not share: one ridge solve for each group."""

from quatreg import Array, Capability, Engine, QMatrix

# The least ridge, beside the trace of the Gram matrix. It leaves float32 enough digits to invert.
_LEAST_RIDGE = 1e-5


class GroupShrinkage:
    """``mu (G G^T + mu I)^-1 G`` for stacks of groups G, one patch a row, less their mean patch.

    The inverses for a batch are formed the first time that it comes, and then serve again.
    The colours stand as a real matrix: quaternion groups cost far more and gain nothing.
    """

    def __init__(self, engine: Engine, mu: float) -> None:
        self.engine, self.mu = engine, mu
        self.weights: dict[int, Array] = {}

    def __call__(self, batch: int, groups: Array) -> Array:
        if batch not in self.weights:
            self.learn(batch, groups)
        return self.weights[batch] @ groups

    def learn(self, batch: int, groups: Array) -> None:
        xp, members = self.engine.backend.xp, groups.shape[1]
        identity = xp.eye(members, dtype=groups.dtype, device=self.engine.backend.device)
        centring = identity - 1 / members
        centred = centring @ groups
        # Only a solver that copes with any conditioning is given the far smaller Gram matrix.
        if Capability.RANK_REVEALING in self.engine.solver.capabilities:
            inverse = self._from_gram(centred)
        else:
            x = self.engine.pinv(self._real(centred).H, ridge=self.mu).to_array()[..., 0]
            inverse = identity - x @ centred.mT
        self.weights[batch] = inverse @ centring

    def _from_gram(self, g: Array) -> Array:
        # BLAS is slower on small products of an array with itself than with its copy.
        gram = self._real(g @ self.engine.backend.xp.asarray(g, copy=True).mT)
        ridge = self.mu + _LEAST_RIDGE * gram.trace()
        return self.engine.pinv(gram.affine(1 / ridge, 1.0), rtol=0).to_array()[..., 0]

    def _real(self, matrices: Array) -> QMatrix:
        return QMatrix.wrap(matrices[..., None], self.engine.backend)
