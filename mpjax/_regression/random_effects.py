"""Fit a meta-analysis or a mixed model, or say why these data cannot have one."""

import numpy as np

from .._dependent.intercepts import RandomIntercept
from .._dependent.terms import Effects, RandomTerm
from .._errors import InferenceError, MpjaxError
from .._formula.design import Design
from .._frequencies import repeats
from .._inference.solution import Regular, solve
from .._model.data import observed_rows, responses
from .._model.grouped import meta_model, mixed_model
from .._numerics.compiling import quick_jit
from .._status import Status
from .data import RegressionData
from .separation import find_separation

_WITH_AN_INTERCEPT = ("binomial", "poisson")
_SPANNED = 1e-9
_FINER_NODES, _QUADRATURE_ERROR = 75, 1e-2


def group_counts(design: Design) -> tuple[tuple[str, int], ...]:
    return tuple({term.group: int(term.effects.group.max()) + 1 for term in design.random}.items())


def _refuse_unsupported(data: RegressionData) -> None:
    design, name = data.design, data.family.name.partition(",")[0]
    if design.variance is not None and design.random:
        raise MpjaxError(
            "Random terms are not supported in a meta-analysis, whose studies have tau."
        )
    if design.observed is not None or design.low is not None or design.censor_at is not None:
        raise MpjaxError("Censoring is not supported with random effects.")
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
    random = tuple(
        term._replace(effects=Effects(*(part[picks] for part in term.effects)))
        for term in design.random
    )
    return data.part(picks, list(range(len(design.terms)))).replace(random=random, weights=None)


def _quadrature_doubts(solution: Regular) -> tuple[str, ...]:
    likelihood = solution.likelihood
    if not isinstance(likelihood, RandomIntercept):
        return ()
    finer, *data = likelihood.replace(nodes=_FINER_NODES).padded(solution.y, solution.rows)
    error = abs(float(_value(finer, solution.best.local.point, *data)) - solution.log_likelihood)
    doubt = (
        f"The groups differ so much that the log-likelihood is accurate only to {error:.1g}, and "
        "the results only roughly."
    )
    return (doubt,) if error > _QUADRATURE_ERROR else ()


_value = quick_jit(lambda *_: 1)(lambda likelihood, *data: likelihood.value(*data))


def solve_with_random_effects(data: RegressionData, penalty: str | None) -> Regular:
    _refuse_unsupported(data)
    data = _with_a_row_for_each(data)
    design, x = data.design, data.x
    if design.variance is not None:
        if len(design.y) <= len(design.terms):
            raise MpjaxError(
                f"A meta-analysis needs more studies than coefficients, but has {len(design.y)} "
                f"and {len(design.terms)}: the variance between studies cannot be estimated."
            )
        x = x | {"variance": design.variance}
        model = meta_model(data.family, design.terms, x)
    else:
        for term in design.random:
            _refuse_uninformed(data, term)
        if data.sides is not None and find_separation(design.matrix, data.sides):
            raise InferenceError(
                Status.NO_FINITE_MLE,
                "The fixed terms separate the responses, so some estimates are infinite.",
                "Merge sparse levels or drop a term; without the random term, limits can be found.",
            )
        model = mixed_model(data.family, design.terms, design.random, x)
    y = responses(model.definition, design.y)
    solution = solve(model, y, observed_rows(model.definition, y, x, None, None), penalty=penalty)
    solution.notes += _quadrature_doubts(solution)
    return solution
