"""Coordinates in which nearly collinear parameters are not, so that origins do not matter.

With epoch seconds as a covariate, the information's condition number is about 1e13, and forming it
loses the answer. The rows' scores have only the square root of that. Derivatives are therefore
taken along combinations of the parameters whose scores are orthogonal. A linear change of the real
parameters leaves every statistic and the default prior as they are.
"""

import numpy as np
from jaxtyping import ArrayLike, Float

from ..._jaxpr.compiling import on_host, quick_jit
from ..._jaxpr.tracing import eagerly, is_traced
from ..._numerics.scales import typical_sizes
from ..coordinates import Coordinates
from ..likelihood import Likelihood
from ..rows import Rows, covariate_columns

POORLY_CONDITIONED = 1e-7
"""An information matrix whose `conditioning` is under this has lost half of its digits."""

_WORTH_A_BASIS, _DEPENDENT = 2e3, 1e11
"""Condition numbers of the scores: the root of the above, and where five digits are left."""
_INVOLVED = 1e-4
"""A weight in a unit null vector that is more than rounding error."""
_FAR_FROM_ORIGIN = 20.0
"""In standard deviations. Nearer than that, even a covariate's cube is well enough conditioned."""


_padded_scores = quick_jit(lambda *_: 1)(lambda model, y, rows, at: model.row_scores(at, y, rows))


def _scores(
    likelihood: Likelihood, point: ArrayLike, y: ArrayLike | None, rows: Rows
) -> list[np.ndarray]:
    parts = on_host(_padded_scores(*likelihood.padded(y, rows), point))
    return [part[: rows.length] for part in parts]


def _scaled(columns: Float[np.ndarray, "n k"]) -> tuple[np.ndarray, Float[np.ndarray, " k"]]:
    """Usable rows with like sizes, in columns of unit length; and what each was divided by."""
    columns = columns[np.isfinite(columns).all(axis=1) & columns.any(axis=1)]
    sizes = typical_sizes(columns)
    # Far from the estimate, a few rows' scores can dwarf the rest.
    rows = columns / sizes
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    norms = np.where(columns.any(axis=0), np.linalg.norm(rows, axis=0), 1.0)
    return rows / norms, sizes * norms / np.sqrt(len(rows) or 1)


def _whitening(columns: Float[np.ndarray, "n k"]) -> Float[np.ndarray, "k k"] | None:
    """V Σ⁻¹, where the columns are U Σ V′. None if they need none, or are dependent."""
    scaled, sizes = _scaled(columns)
    if not 1 < len(sizes) <= len(scaled):
        return None
    _, singular, vectors = np.linalg.svd(scaled, full_matrices=False)
    if not singular[0] / _DEPENDENT < singular[-1] < singular[0] / _WORTH_A_BASIS:
        return None
    return vectors.T / singular / sizes[:, None]


def with_basis(
    likelihood: Likelihood, point: ArrayLike, rows: Rows, y: ArrayLike | None = None
) -> Likelihood:
    """The likelihood, in better coordinates if it needs them. Without `y`, responses are drawn."""
    ranges, size = likelihood.coordinates.ranges, likelihood.coefficients
    shared = [j for j in range(size, len(ranges)) if not ranges[j].ends]
    blocks = [block for block in (list(range(size)), shared) if len(block) > 1]
    if not blocks or is_traced((likelihood, point, rows, y)):
        return likelihood
    with eagerly():
        design, local = _scores(likelihood, point, y, rows)
    scores = np.column_stack([design, local[:, size > 0 :]])
    basis, inverse = np.eye(len(ranges)), np.eye(len(ranges))
    for block in blocks:
        if (whitening := _whitening(scores[:, block])) is not None:
            sizes = np.abs(whitening).max(axis=1)
            basis[np.ix_(block, block)] = whitening
            inverse[np.ix_(block, block)] = np.linalg.inv(whitening / sizes[:, None]) / sizes
    if np.array_equal(basis, np.eye(len(ranges))):
        return likelihood
    # A formula for the information of shared parameters would be formed in the old coordinates.
    formula = likelihood.information if len(shared) < 2 else None
    return likelihood.replace(coordinates=Coordinates(ranges, basis, inverse), information=formula)


def is_risky(rows: Rows) -> bool:
    """Whether a covariate is far from its origin, or nearly a combination of others."""
    x = covariate_columns(rows)
    far = np.any(np.abs(x.mean(axis=0)) > _FAR_FROM_ORIGIN * x.std(axis=0))
    return bool(far) or _whitening(np.column_stack([np.ones(rows.length), x])) is not None


def for_design(likelihood: Likelihood, point: ArrayLike, rows: Rows) -> Likelihood:
    """`with_basis` where there are no responses. It compiles only for risky covariates."""
    risky = not is_traced(rows) and is_risky(rows)
    return with_basis(likelihood, point, rows) if risky else likelihood


def dependent(likelihood: Likelihood, point: ArrayLike, rows: Rows, y: ArrayLike) -> np.ndarray:
    """A mask of the parameters whose scores at the point are combinations of the others'."""
    design, local = _scores(likelihood, point, y, rows)
    scores = np.column_stack([design * local[:, :1], local[:, design.shape[1] > 0 :]])
    size = scores.shape[1]
    scaled, _ = _scaled(scores)
    _, singular, vectors = np.linalg.svd(np.vstack([scaled, np.zeros((size, size))]), False)
    null = vectors[singular <= singular[0] / _DEPENDENT].T
    basis = likelihood.coordinates.basis
    if basis is not None:
        null = basis / np.abs(basis).max(axis=1, keepdims=True) @ null
    return np.linalg.norm(null, axis=1) > _INVOLVED
