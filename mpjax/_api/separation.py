"""Separation: directions of the coefficients along which the likelihood rises for ever.

Such a direction d has side·(X d) ≥ 0 in every row, X d = 0 where the side is 0, and X d ≠ 0
(Albert and Anderson, 1984). These directions form a cone, which linear programmes explore.
"""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from .._errors import MpjaxError
from .._numerics.scales import typical_sizes

# All of these apply to scaled rows and columns, so none depends on the data's units.
_SINGULAR = 1e-12
_SOLVER_TOLERANCE = 1e-9
# After whitening, a true direction gives some row a margin near 1, so this can be generous.
_CLEAR_MARGIN = 1e-2
_ROUNDING = 1e-15
_ROWS_PER_ROUND = 500


@dataclasses.dataclass(frozen=True, eq=False)
class Separation:
    """How the likelihood approaches its supremum.

    Attributes:
        rows: A mask of the largest set of rows that can be fitted perfectly.
        complete: Whether that is every row.
        direction: For each column, 0 if the other rows give it a finite estimate, +1 or -1 if it
            must go to that infinity, and NaN if the data leave it undetermined.
    """

    rows: np.ndarray
    complete: bool
    direction: np.ndarray


def find_separation(matrix: ArrayLike, side: ArrayLike) -> Separation | None:
    """The separation in a model matrix, or None if the maximum likelihood estimate is finite.

    `side[i]` is +1 if row i's likelihood rises for ever as its linear predictor goes to +inf,
    -1 if it does so towards -inf, and 0 if it has a finite optimum.
    """
    matrix, side = np.asarray(matrix, dtype=np.float64), np.asarray(side, dtype=np.float64)
    if matrix.ndim != 2 or side.shape != matrix.shape[:1] or not np.isfinite(matrix).all():
        raise MpjaxError("Separation needs a finite matrix and one side for each of its rows.")
    if not (np.sign(side) == side).all():
        raise MpjaxError("Each side must be -1, 0 or +1.")
    signed = matrix * np.where(side < 0, -1.0, 1.0)[:, None]
    rows = side != 0
    if not rows.any() or not signed.any():
        return None
    whitening, noise = _whitening(signed)
    whitened = _unit_rows(signed @ whitening)
    # Rows that cannot be fitted perfectly confine d exactly. Searching again under that constraint
    # removes rows that seemed separable only within the solver's tolerance.
    while rows.any():
        singular, vectors = _decompose(whitened[~rows], noise)
        magnified = noise * singular[0] / singular[-1] if singular.size else noise
        separable = _separable_rows(whitened[rows] @ vectors[:, len(singular) :], magnified)
        if separable.all():
            return Separation(rows, bool(rows.all()), _directions(signed, rows))
        rows[np.flatnonzero(rows)[~separable]] = False
    return None


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _decompose(matrix: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The singular values that noise in each row cannot explain, and all right singular vectors."""
    if not matrix.size:
        return np.zeros(0), np.eye(matrix.shape[1])
    _, singular, vectors = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return singular[singular > 4 * noise * np.sqrt(len(matrix))], vectors.T


def _whitening(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Coordinates in which the columns are orthogonal, and the rows' relative rounding in them."""
    sizes = typical_sizes(matrix)
    singular, vectors = _decompose(_unit_rows(matrix / sizes), _SINGULAR / 10)
    whitening = vectors[:, : len(singular)] / singular / sizes[:, None]
    return whitening, _ROUNDING * singular[0] / singular[-1]


def _separable_rows(cone: np.ndarray, noise: float) -> np.ndarray:
    """A mask of the rows that some d with cone @ d ≥ 0 makes positive."""
    separable = np.zeros(len(cone), dtype=bool)
    pending = np.flatnonzero(np.linalg.norm(cone, axis=1) > 4 * noise)
    # Rows found can be set aside: a large multiple of their direction outweighs any later one.
    while pending.size:
        singular, vectors = _decompose(cone[pending], noise)
        if not singular.size:
            break
        rest = cone[pending] @ (vectors[:, : len(singular)] / singular)
        slack = noise / singular[-1] / np.linalg.norm(rest, axis=1).clip(noise)
        rest = _unit_rows(rest)
        if _proves_overlap(rest, slack):
            break
        found = rest @ _maximise(rest.mean(axis=0), rest, slack) > _CLEAR_MARGIN
        if not found.any():
            break
        separable[pending[found]] = True
        pending = pending[~found]
    return separable


def _proves_overlap(cone: np.ndarray, slack: np.ndarray) -> bool:
    """Whether a logistic fit proves that no row is separable, which spares most data the solver.

    For weights w ≥ 0 and a unit d with A d ≥ 0, |A'w| ≥ w'A d ≥ the least singular value of
    diag(w) A. Weights that break this inequality show that there is no such d.
    """
    coefficients = np.zeros(cone.shape[1])
    for _ in range(15):
        weights = np.exp(-np.logaddexp(0.0, cone @ coefficients))
        score, weighted = weights @ cone, cone * weights[:, None]
        squares = np.linalg.eigvalsh(weighted.T @ weighted)
        bound = 2 * (np.linalg.norm(score) + weights @ slack)
        if squares[0] > bound**2 + _SINGULAR * max(squares[-1], 1.0):
            return True
        information = weighted.T @ (cone - weighted)
        coefficients += np.linalg.lstsq(information, score)[0]
    return False


def _maximise(objective: np.ndarray, cone: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The best d in the unit box with cone @ d ≥ -slack. Rows enter once they are violated."""
    from scipy.optimize import linprog

    slack = np.minimum(slack, _CLEAR_MARGIN / 1000)
    active = np.zeros(len(cone), dtype=bool)
    active[:: 1 + len(cone) // _ROWS_PER_ROUND] = True
    while True:
        result = linprog(
            -_unit_rows(objective[None])[0],
            A_ub=-cone[active],
            b_ub=slack[active],
            bounds=(-1, 1),
            method="highs",
            options={"primal_feasibility_tolerance": _SOLVER_TOLERANCE, "presolve": False},
        )
        if not result.success:
            raise MpjaxError(
                f"The check for separation failed ({result.message}). Center the predictors, or "
                "remove nearly collinear ones."
            )
        margins = np.where(active, 0.0, cone @ result.x + slack)
        worst = np.argsort(margins)[:_ROWS_PER_ROUND]
        violated = worst[margins[worst] < -_SOLVER_TOLERANCE]
        if not violated.size:
            return result.x
        active[violated] = True


def _unidentified(matrix: np.ndarray) -> np.ndarray:
    """A mask of the columns that the others span, whose coefficients these rows do not fix."""
    if not len(matrix):
        return np.ones(matrix.shape[1], dtype=bool)
    scaled = _unit_rows(matrix / typical_sizes(matrix)) / np.sqrt(len(matrix))
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))

    def rank(columns: np.ndarray) -> int:
        return int((np.linalg.svd(columns, compute_uv=False) > _SINGULAR / 2).sum())

    full = rank(triangle)
    return np.array([rank(np.delete(triangle, j, axis=1)) == full for j in range(matrix.shape[1])])


def _directions(signed: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A coefficient that the other rows leave free must diverge if it has one sign on the cone."""
    direction = np.zeros(signed.shape[1])
    free = _unidentified(signed[~rows])
    if not free.any():
        raise MpjaxError(
            "The data are within rounding error of separation. Center the predictors, or remove "
            "nearly collinear ones."
        )
    whitening, noise = _whitening(signed[:, free])
    whitened = _unit_rows(signed[:, free] @ whitening)
    singular, vectors = _decompose(whitened[~rows], noise)
    basis = vectors[:, len(singular) :]
    cone, coefficients = whitened[rows] @ basis, _unit_rows(whitening @ basis)
    slack = noise / np.linalg.norm(cone, axis=1)
    cone = _unit_rows(cone)
    threshold = 100 * max(_SOLVER_TOLERANCE, min(slack.max(), _CLEAR_MARGIN / 1000))
    signs_seen = np.zeros((2, len(coefficients)), dtype=bool)
    for column, coefficient in enumerate(coefficients):
        for index, sign in enumerate((1.0, -1.0)):
            if not signs_seen[index, column]:
                reached = coefficients @ _maximise(sign * coefficient, cone, slack)
                signs_seen |= np.array([reached, -reached]) > threshold
    rises, falls = signs_seen
    direction[free] = np.where(rises == falls, np.nan, np.where(rises, 1.0, -1.0))
    direction[_unidentified(signed)] = np.nan
    return direction
