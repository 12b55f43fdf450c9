"""From groups and covariates to the rotated blocks of a linear mixed model."""

from collections.abc import Sequence

import numpy as np

from ..._errors import MpjaxError
from ..._tables.formulas.terms import Effects
from .clusters import Layout, Pair

MOST_EFFECTS_TOGETHER = 60
"""The cost of a block grows as the cube of its random effects."""
_NO_RANK = 1e-10


def _connected(terms: Sequence[Effects]) -> np.ndarray:
    """Each row's cluster: the rows that any chain of shared groups links it to."""
    labels, before = np.arange(len(terms[0].group)), None
    while before is None or not np.array_equal(labels, before):
        before = labels
        for term in terms:
            least = np.full(term.group.max() + 1, len(labels))
            np.minimum.at(least, term.group, labels)
            labels = least[term.group]
    return np.unique(labels, return_inverse=True)[1]


def _loadings(term: Effects, members: np.ndarray) -> list[np.ndarray]:
    """For each of the term's columns, the cluster's rows by its groups."""
    groups, own = np.unique(term.group[members], return_inverse=True)
    if len(groups) > MOST_EFFECTS_TOGETHER:
        raise _too_many(len(groups))
    return [np.eye(len(groups))[own] * column[members, None] for column in term.columns.T]


def _too_many(count: int) -> MpjaxError:
    return MpjaxError(
        f"Crossed or nested terms link at least {count:,} random effects together, and the limit "
        f"is {MOST_EFFECTS_TOGETHER}. With that many groups, first-order methods are accurate."
    )


def _basis(loadings: list[np.ndarray]) -> np.ndarray:
    whole = np.hstack(loadings)
    if whole.shape[1] > MOST_EFFECTS_TOGETHER:
        raise _too_many(whole.shape[1])
    norms = np.linalg.norm(whole, axis=0)
    vectors, values, _ = np.linalg.svd(whole / np.where(norms > 0, norms, 1), full_matrices=False)
    return vectors[:, values > _NO_RANK]


def _pair(loadings: np.ndarray) -> Pair:
    mean = np.mean(loadings.swapaxes(1, 2) @ loadings, axis=0)
    units = np.linalg.inv(np.linalg.cholesky(mean)).T
    left, values, right = np.linalg.svd(loadings @ units, full_matrices=False)
    return Pair(loadings @ units, (left * (values > _NO_RANK)[:, None, :]) @ right, units)


def layout_of(terms: Sequence[Effects]) -> Layout:
    cluster = _connected(terms)
    order = np.argsort(cluster, kind="stable")
    blocks = []
    for members in np.split(order, np.cumsum(np.bincount(cluster))[:-1]):
        loadings = [_loadings(term, members) for term in terms]
        basis = _basis([matrix for term in loadings for matrix in term])
        blocks.append(
            (members, basis, [[basis.T @ matrix for matrix in term] for term in loadings])
        )

    size = max(basis.shape[1] for _, basis, _ in blocks)
    counts = [len(np.unique(t.group)) for t in terms for _ in range(2 * t.columns.shape[1] - 1)]
    rows = np.zeros((len(cluster), size))
    patterns = np.zeros((len(counts), len(blocks), size, size))
    paired = len(terms) == 1 and len(counts) == 3
    pairs = np.zeros((len(blocks), size, 2))
    for block, (members, basis, rotated) in enumerate(blocks):
        rank, own = basis.shape[1], []
        rows[members, :rank] = basis
        for term in rotated:
            own += [matrix @ matrix.T for matrix in term]
            own += [term[0] @ term[1].T + term[1] @ term[0].T] if len(term) == 2 else []
        patterns[:, block, :rank, :rank] = own
        if paired:
            pairs[block, :rank] = np.hstack(rotated[0])
    finest_first = tuple(np.argsort(-np.array(counts), kind="stable").tolist())
    return Layout(cluster, rows, patterns, finest_first, _pair(pairs) if paired else None)


def are_distinct(layout: Layout) -> bool:
    """Whether the data can tell the variances from each other and from sigma²."""
    _, blocks, size, _ = layout.patterns.shape
    ranks = np.zeros((blocks, size))
    np.add.at(ranks, layout.cluster, layout.basis**2)
    identity = ranks[:, :, None] * np.eye(size)
    rest = np.sqrt(max(len(layout.cluster) - ranks.round().sum(), 0))
    columns = [np.append(identity, rest), *(np.append(pattern, 0) for pattern in layout.patterns)]
    scaled = np.array([column / (np.linalg.norm(column) or 1) for column in columns])
    return bool(np.linalg.matrix_rank(scaled, 1e-13) == len(scaled))
