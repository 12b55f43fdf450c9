"""The check that a model matrix's columns can be told apart."""

from collections.abc import Sequence

import numpy as np

from ..._errors import MpjaxError

# Of columns with length 1. Rounding gives about 1e-16, and a cubic in calendar years 1e-9.
_SINGULAR = 1e-12
# A column's weight in a dependence below this is rounding, so the message does not name it.
_NEGLIGIBLE_WEIGHT = 1e-8
# Cross-products are rounded at 1e-16 times the rows, so an eigenvalue above this is a true one.
_CLEARLY_REGULAR = 1e-6
# The matrix is gone through in blocks of this many numbers, so it is never copied whole.
_BLOCK_SIZE = 100_000


def check_rank(names: Sequence[str], matrix: np.ndarray) -> None:
    """Name the first column that earlier ones determine, whatever the columns' units."""
    step = _BLOCK_SIZE // len(names)
    blocks = [matrix[start : start + step] for start in range(0, len(matrix), step)]
    with np.errstate(all="ignore"):
        products = matrix.T @ matrix
        lengths = np.sqrt(np.diag(products))
        cosines = products / lengths / lengths[:, None]
    is_normal = np.isfinite(cosines).all() and np.diag(products).min() > np.finfo(float).tiny ** 0.5
    if is_normal and np.linalg.eigvalsh(cosines)[0] > _CLEARLY_REGULAR:
        return
    largest = np.max([np.abs(block).max(axis=0) for block in blocks], axis=0)
    if not largest.all():
        raise MpjaxError(
            f"The model column {names[int(np.argmin(largest))]!r} is 0 in every row used, so its "
            "coefficient cannot be estimated. Remove the term."
        )
    triangles = [np.asarray(np.linalg.qr(block / largest, mode="r")) for block in blocks]
    triangle = np.asarray(np.linalg.qr(np.vstack(triangles), mode="r"))
    triangle = triangle / np.linalg.norm(triangle, axis=0)
    if np.linalg.svd(triangle, compute_uv=False)[-1] > _SINGULAR:
        return
    for last in range(1, len(names)):
        _, singular, directions = np.linalg.svd(triangle[: last + 1, : last + 1])
        if singular[-1] <= _SINGULAR:
            involved = np.flatnonzero(np.abs(directions[-1, :last]) > _NEGLIGIBLE_WEIGHT).tolist()
            raise MpjaxError(
                f"The model columns are collinear: {names[last]!r} is a linear function of "
                f"{', '.join(repr(names[j]) for j in involved)} in the rows used, so their effects "
                "cannot be told apart. Remove one of them, or center a variable that is far from 0 "
                "for its spread."
            )
