"""Choose enough nodes for a model's expectations, or say why none would do."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._errors import InferenceError
from ..._jaxpr.compiling import on_host, quick_jit
from ..._jaxpr.tracing import eagerly
from ..._status import Status
from ..likelihood import NO_MASS_BEYOND, Audit, Likelihood
from ..locate import finite_or_least
from ..quadrature import RESOLUTIONS
from ..rows import RowPoint, Rows
from ..truncation import Window
from .expectations import TOLERATED_ERROR, audit, work_of_one_pass
from .nodes import block_grids, nodes_per_row

_MAX_NODES = 2**21 + 2**12
_TARGET = 2e-8
_ROUNDING_LIMITED = 2e-7
"""The audit's error that is aimed for, and one that will do if more nodes do not lower it."""
_CLEAR_DEFECT, _SAME_DEFECT = 1e-3, 1e-7
"""A defect this large, on which two resolutions agree this well, is the density's."""
_CLEAR_BIAS = 6.0
"""In the mean score of a sampler's draws, in standard errors."""
_SETTLED_MASS = 1e-4
"""A total mass that changes less than this between resolutions is worth quoting."""
_UNDERFLOW_LOG, _OVERFLOW = 200.0, 1e100
"""Further out, a density that is not finite has only run out of floats."""


class NotNormalised(InferenceError):
    """The total mass is not 1, at any resolution."""


def affordable_resolutions(likelihood: Likelihood) -> list[int]:
    """The present resolution and the finer ones, each with more nodes than the last."""
    by_size: dict[int, int] = {}
    for resolution in range(likelihood.resolution, RESOLUTIONS):
        by_size.setdefault(nodes_per_row(likelihood, resolution), resolution)
    resolutions = [
        resolution for size, resolution in by_size.items() if size <= _MAX_NODES or likelihood.draws
    ]
    if not resolutions:
        raise _refusal(
            f"An observation has {max(map(len, likelihood.blocks))} dependent elements, too many "
            "for a grid."
        )
    return resolutions


def unaudited(likelihood: Likelihood) -> Likelihood:
    """A generous resolution, for when the parameters are traced and cannot be looked at."""
    return likelihood.replace(
        resolution=affordable_resolutions(likelihood)[: 1 if likelihood.resolution else 2][-1]
    )


def finer(likelihood: Likelihood) -> Likelihood | None:
    resolutions = affordable_resolutions(likelihood)
    return likelihood.replace(resolution=resolutions[1]) if len(resolutions) > 1 else None


def resolve(
    likelihood: Likelihood,
    rows: Rows,
    points: Sequence[Float[Any, " d"]],
    nearby: Sequence[Float[Any, " d"]] = (),
) -> Likelihood:
    """The coarsest resolution that passes the audit at all `points`, and if it can `nearby`."""
    with eagerly(), np.errstate(all="ignore"):
        if likelihood.draws:
            return _check_draws(likelihood, rows, points)
        _, _, rows = likelihood.padded(None, rows)
        history: list[Audit] = []
        for resolution in affordable_resolutions(likelihood):
            likelihood = likelihood.replace(resolution=resolution)
            audits = [on_host(audit(likelihood, point, rows)) for point in points]
            worst = int(np.argmax([result.error for result in audits]))
            history.append(audits[worst])
            errors = [float(result.error) for result in history[-2:]]
            if errors[-1] < _TARGET or (len(errors) == 2 and max(errors) < _ROUNDING_LIMITED):
                return _widened(likelihood, rows, nearby)
            if len(history) > 1 and _settled_elsewhere(*history[-2:]):
                break
        raise _diagnosis(likelihood, rows, points[worst], history)  # pyright: ignore[reportPossiblyUnboundVariable]


def _widened(likelihood: Likelihood, rows: Rows, nearby: Sequence[Float[Any, " d"]]) -> Likelihood:
    """Go up to two resolutions finer while that passes the audit at more of the nearby points."""

    def misses(candidate: Likelihood) -> int:
        return sum(float(audit(candidate, p, rows).error) > _ROUNDING_LIMITED for p in nearby)

    best, fewest = likelihood, misses(likelihood)
    for resolution in affordable_resolutions(likelihood)[1:3]:
        candidate = likelihood.replace(resolution=resolution)
        if fewest and misses(candidate) < fewest:
            best, fewest = candidate, misses(candidate)
    return best


def _settled_elsewhere(coarse: Audit, fine: Audit) -> bool:
    """Whether two resolutions agree on a defect, which is then the density's and not the grid's."""
    return bool(
        _CLEAR_DEFECT < fine.error < np.inf
        and abs(fine.error - coarse.error) < _SAME_DEFECT * fine.error
        and abs(fine.mass - coarse.mass) < _SAME_DEFECT * fine.mass
    )


def is_a_density(likelihood: Likelihood, point: Array, rows: Rows) -> Array:
    """For compiled code, which cannot refine the nodes and so sees only a clear defect."""
    if likelihood.draws:
        return audit(likelihood, point, rows).mean_score * likelihood.draws**0.5 < _CLEAR_BIAS
    return jnp.abs(audit(unaudited(likelihood), point, rows).mass - 1) < _CLEAR_DEFECT


def _check_draws(
    likelihood: Likelihood, rows: Rows, points: Sequence[Float[Any, " d"]]
) -> Likelihood:
    padded, _, rows = likelihood.padded(None, rows)
    for point in points:
        mean_score = float(audit(padded, point, rows).mean_score)
        if not mean_score * likelihood.draws**0.5 < _CLEAR_BIAS:
            raise _refusal(
                f"The score has mean {mean_score:.3g} standard deviations under sample=, not 0: "
                "log_density is not normalised, does not match sample=, or has a support that "
                "moves with the parameters."
            )
    return likelihood


@quick_jit(work_of_one_pass)
def ends_abruptly(likelihood: Likelihood, point: Array, rows: Rows) -> Array:
    """Whether some row's density stops inside a continuous support, before it underflows."""

    def one(row_point: RowPoint) -> Array:
        (rule,), _ = block_grids(likelihood, row_point)
        y = jax.vmap(rule.observation)(rule.nodes)[:, 0]
        values = jax.vmap(lambda value: likelihood.log_density(row_point, value))(y)
        finite = jnp.isfinite(values)
        matters = finite & (values > jnp.max(finite_or_least(values)) - NO_MASS_BEYOND)
        axis = likelihood.line(row_point)
        missing = ~finite & (
            jnp.abs(axis.unconstrain(y)) < (_UNDERFLOW_LOG if axis.ends else _OVERFLOW)
        )
        if isinstance(axis, Window):
            missing &= ~axis.is_at_an_end(y)
        return jnp.sum((matters[1:] & missing[:-1]) | (matters[:-1] & missing[1:]))

    cost = nodes_per_row(likelihood, likelihood.resolution)
    return jnp.any(likelihood.over_rows(one, point, rows, cost=cost) > 0)


def has_moving_support(likelihood: Likelihood, rows: Rows, point: Float[Any, " d"]) -> bool:
    if not likelihood.is_on_a_line:
        return False
    return bool(ends_abruptly(likelihood, point, rows.padded()[1]))


MOVING_SUPPORT = (
    "The density drops to zero inside the declared support. A support that moves with the "
    "parameters, such as a threshold or an end point, is outside the theory that mpjax rests on; "
    "a fixed one should be declared with between(a, b). To truncate by row, compare y itself with "
    "a covariate, as in jnp.where(y > x['low'], ..., -jnp.inf)."
)


def _diagnosis(
    likelihood: Likelihood, rows: Rows, point: Float[Any, " d"], history: list[Audit]
) -> InferenceError:
    last = history[-1]
    if has_moving_support(likelihood, rows, point):
        return _refusal(MOVING_SUPPORT, certain=True)
    settled = len(history) == 1 or abs(last.mass - history[-2].mass) < _SETTLED_MASS * last.mass
    if abs(last.mass - 1) > TOLERATED_ERROR and settled:
        return NotNormalised(
            Status.INACCURATE_EXPECTATION,
            f"The density is not normalised: its total mass over the support {likelihood.support} "
            f"is {last.mass:.7g}, not 1. Include every constant, and check the declared support.",
            "",
        )
    if abs(last.mass - 1) <= TOLERATED_ERROR and last.mean_score > _CLEAR_DEFECT:
        return _refusal(
            "The score does not have mean 0: the normalising constant's dependence on the "
            "parameters is missing, or the support moves with them.",
            certain=True,
        )
    return _refusal(
        f"The finest grid gives a total mass of {last.mass:.7g} and an error of {last.error:.1g}. "
        "The density may be unnormalised, have a kink, or have a support that differs from the "
        "declared one or moves with the parameters."
    )


def _refusal(detail: str, *, certain: bool = False) -> InferenceError:
    """Where the density is certainly at fault, advice on other ways to integrate would mislead."""
    return InferenceError(Status.INACCURATE_EXPECTATION, detail, "" if certain else None)
