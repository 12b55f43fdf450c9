"""Say why these data cannot have a meta-analysis or a mixed model."""

import numpy as np

from .._errors import MpjaxError
from .._tables.formulas.design import Design
from .._tables.formulas.terms import RandomTerm
from .._tables.frequencies import repeats
from .regression_data import RegressionData

_WITH_AN_INTERCEPT = ("binomial", "poisson")
_SPANNED = 1e-9


def group_counts(design: Design) -> tuple[tuple[str, int], ...]:
    return tuple({term.group: int(term.effects.group.max()) + 1 for term in design.random}.items())


def _refuse_unsupported(data: RegressionData) -> None:
    design, name = data.design, data.family.name.partition(",")[0]
    if not data.family.ready_made or name not in ("gaussian", "meta", *_WITH_AN_INTERCEPT):
        raise MpjaxError(
            f"Random effects are not supported for this family ({name}), but only for gaussian, "
            "binomial and poisson. Use fixed terms, or write the likelihood with Model.joint."
        )
    if name in _WITH_AN_INTERCEPT:
        if len(design.random) > 1 or any(np.any(t.effects.columns != 1) for t in design.random):
            raise MpjaxError(
                f"For the {name} family, only one random intercept, (1 | g), is supported."
            )
        if data.family.region.ends:
            raise MpjaxError("A random intercept is not supported with this link. Use the default.")


def _refuse_uninformed(data: RegressionData, term: RandomTerm) -> None:
    design, (group, columns) = data.design, term.effects
    # Counts have a variance of their own, beside which one for each row can be seen.
    binary = data.family.link is not None and not data.family.grouped
    if group.max() + 1 == len(group) and (data.family.params or binary):
        raise MpjaxError(
            f"Every group of {term.group} has one row, so the variance between groups cannot be "
            "told from that within them. Remove the random term, or check the grouping."
        )
    effects = np.random.default_rng(0).normal(size=group.max() + 1)[group, None] * columns
    basis = np.linalg.qr(design.matrix / np.linalg.norm(design.matrix, axis=0))[0]
    left = np.linalg.norm(effects - basis @ (basis.T @ effects), axis=0)
    if np.any(left < _SPANNED * np.linalg.norm(effects, axis=0)):
        raise MpjaxError(
            f"The fixed terms already give each group of {term.group} its own effect, so no "
            "variance is left to estimate. Remove one of the two, or add groups."
        )


def _with_a_row_for_each(data: RegressionData) -> RegressionData:
    """A weight stands for independent observations, and those of one group are not."""
    design = data.design
    if design.weights is None:
        return data
    picks = repeats(design.weights, "A mixed model")
    return data.part(picks, list(range(len(design.terms)))).replace(weights=None)


def checked_for_random_effects(data: RegressionData) -> RegressionData:
    _refuse_unsupported(data)
    data = _with_a_row_for_each(data)
    design = data.design
    if design.variance is not None and len(design.y) <= len(design.terms):
        raise MpjaxError(
            f"A meta-analysis needs more studies than coefficients, but has {len(design.y)} "
            f"and {len(design.terms)}: the variance between studies cannot be estimated."
        )
    for term in design.random:
        _refuse_uninformed(data, term)
    return data
