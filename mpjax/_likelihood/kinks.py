"""Switches in a density that its parameters can throw: abs, maximum, clip, where and the like.

Each switch is set as it would be at a *shadow* of the parameters, a little way off, while the
arithmetic stays at the point itself. That gives the exact derivatives of one side. With one fixed
shadow, a smooth function that is written in pieces gets its true derivatives at the joint, where
autodiff would mix the pieces. Shadows on opposite sides disagree only at a true kink.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._jaxpr.compiling import quick_jit
from .._jaxpr.frozen import Frozen, is_traced
from .._jaxpr.primitives import ORDERINGS
from .._jaxpr.steps import Step, Steps, refreeze
from .._jaxpr.tracing import inner_programs
from .._numerics.derivatives import taylor
from .._status import Status
from .censoring.arrays import log_chance_by_survival
from .domains import Range
from .likelihood import Likelihood
from .rows import RowPoint, Rows
from .singularities import unfilled

AT_THE_POINT = 1e-5
"""In standard errors: a kink this near is at the point, as far as a maximiser can tell."""
NEARBY = 2.0
"""In standard errors: a kink this near explains why a maximiser failed."""

_LEAST_JUMP = 1e-4
"""Relative to the derivatives' size. A library's piecewise approximations join better than this."""
_RUNNING_OFF = 1e-4
"""Squared scores this far below the curvature mark a run to infinity, with no standard error."""
_RELATIVE_NUDGE, _ABSOLUTE_NUDGE = 1e-9, 1e-12
"""Enough to outlast rounding on the way to a switch."""

_EXTREMES = {"reduce_max": 1.0, "reduce_min": -1.0}
_TIED = frozenset({"abs", "sign", "max", "min", "clamp", *ORDERINGS, *_EXTREMES})
_SWITCHES = _TIED | {"eq", "ne", "floor", "ceil", "round", "argmax", "argmin"}
_COPIES = {"convert_element_type", "broadcast_in_dim", "copy"}
_KEEP_INFINITY = _COPIES | {"add", "sub", "neg", "select_n", "reduce_sum"}
_PARAMETER_ARGUMENTS = 2
"""The predictor and the shared parameters."""


def _direction(size: int) -> Float[np.ndarray, " size"]:
    """No sum of its elements with small whole weights is zero, so no kink runs along it."""
    return 1 + np.sin(np.arange(1.0, size + 1) ** 2) / 2


def _extreme(step: Step, value: Array, shadow: Array, only_ties: bool) -> Array:
    axes, sign = step.params["axes"], _EXTREMES[step.name]
    rank = sign * shadow
    if only_ties:
        best = jnp.max(sign * value, axes, keepdims=True)
        rank = jnp.where(sign * value == best, jnp.nan_to_num(rank), -jnp.inf)
    chosen = rank == jnp.max(rank, axes, keepdims=True)
    return jnp.sum(jnp.where(chosen, value, 0.0), axes) / jnp.sum(chosen, axes, dtype=value.dtype)


def _switched(step: Step, values: list[Any], shadows: list[Any], only_ties: bool) -> Array:
    """The step's result on the shadow's branch."""
    if step.name in _EXTREMES:
        return _extreme(step, values[0], shadows[0], only_ties)
    if step.name == "abs":
        result = jnp.where(shadows[0] >= 0, values[0], -values[0])
    elif step.name in ("max", "min"):
        result = jnp.where((shadows[0] >= shadows[1]) == (step.name == "max"), *values)
    elif step.name == "clamp":
        inner = jnp.where(shadows[1] > shadows[2], values[2], values[1])
        result = jnp.where(shadows[1] < shadows[0], values[0], inner)
    else:
        (result,) = step.apply(shadows)
    if not only_ties:
        return result
    tied = values[0] == (values[1] if len(values) > 1 else 0)
    tied |= step.name == "clamp" and values[1] == values[2]
    return jnp.where(tied, result, step.apply(values)[0])


def _holds_a_switch(equation: Any) -> bool:
    branches = equation.params["branches"]
    programs = [*branches, *(inner for branch in branches for inner in inner_programs(branch))]
    return any(inner.primitive.name in _SWITCHES for one in programs for inner in one.eqns)


class _Switchboard:
    """A function of the model, with the switches among `names` that its parameters reach."""

    def __init__(self, function: Frozen, names: frozenset[str], with_walls: bool = False) -> None:
        self._flat = flat = Steps(function, _holds_a_switch)
        self._structure = function.structure
        moving = set(flat.inputs[:_PARAMETER_ARGUMENTS])
        one_sided = _without_a_sign(flat)
        for step in flat.steps:
            if step.name != "stop_gradient" and not moving.isdisjoint(step.inputs):
                moving.update(step.outputs)
        self.switches: set[int] = set()
        """Their places among the steps."""
        self._shadowed: set[int] = set()
        matters, walls = set(flat.outputs), () if with_walls else _walls(flat)
        for place, step in reversed([*enumerate(flat.steps)]):
            if moving.isdisjoint(step.outputs):
                continue
            if not matters.isdisjoint(step.outputs):
                matters.update(step.inputs[place in walls :])
                if step.name in names and not (step.name == "abs" and step.inputs[0] in one_sided):
                    self.switches.add(place)
            if place in self.switches or not self._shadowed.isdisjoint(step.outputs):
                self._shadowed.update(moving.intersection(step.inputs))

    def run(self, arguments: Sequence[Any], shadow: Sequence[Any], only_ties: bool) -> Any:
        flat = self._flat
        values = flat.constants | dict(zip(flat.inputs, jax.tree.leaves(arguments), strict=True))
        shadows = dict(zip(flat.inputs, jax.lax.stop_gradient(shadow), strict=False))
        for place, step in enumerate(flat.steps):
            own = [values[slot] for slot in step.inputs]
            other = [shadows.get(slot, values[slot]) for slot in step.inputs]
            if not self._shadowed.isdisjoint(step.outputs):
                shadows |= zip(step.outputs, step.apply(other), strict=True)
            if place in self.switches:
                result = _switched(step, own, other, only_ties)
                values[step.outputs[0]] = jnp.asarray(result, dtype=step.types[0].dtype)
            else:
                values |= zip(step.outputs, step.apply(own), strict=True)
        return jax.tree.unflatten(self._structure, [values[slot] for slot in flat.outputs])


def _walls(flat: Steps) -> set[int]:
    """The places of selects that only make the result infinite, as the end of a support does."""
    infinite = {
        slot
        for slot, value in flat.constants.items()
        if not is_traced(value) and np.ndim(value) == 0 and value in (np.inf, -np.inf)
    }
    for step in flat.steps:
        if step.name in _COPIES and step.inputs[0] in infinite:
            infinite.update(step.outputs)
    walls: set[int] = set()
    reshaped: set[int] = set()  # What passes through anything that could make infinity finite.
    for place, step in reversed([*enumerate(flat.steps)]):
        if step.name not in _KEEP_INFINITY or not reshaped.isdisjoint(step.outputs):
            reshaped.update(step.inputs)
        elif step.name == "select_n" and len({*step.inputs[1:]} - infinite) == 1:
            walls.add(place)
    return walls


def _without_a_sign(flat: Steps) -> set[int]:
    """Where abs has no sides: complex numbers, and sums of exponentials as in logsumexp."""
    slots: set[int] = set()
    for step in flat.steps:
        summed = step.name == "reduce_sum" and step.inputs[0] in slots
        kinds = (getattr(kind, "dtype", None) for kind in step.types)
        if step.name == "exp" or summed or any(str(kind).startswith("complex") for kind in kinds):
            slots.update(step.outputs)
    return slots


def _boards(density: Frozen, survival: Frozen | None) -> tuple[_Switchboard, _Switchboard | None]:
    """Where a survival function ends, an interval's probability stays finite, and has a kink."""
    return _Switchboard(density, _SWITCHES), survival and _Switchboard(survival, _SWITCHES, True)


def can_kink(density: Frozen, survival: Frozen | None) -> bool:
    boards = _boards(unfilled(density), survival and unfilled(survival))
    return any(board and board.switches for board in boards)


def with_ties_broken(function: Frozen) -> Frozen:
    """The same function, but exactly at a joint every switch takes the same side."""
    board = _Switchboard(function, _TIED)
    if not board.switches:
        return function

    def one_sided(predictor: Array, shared: Array, *data: Array) -> Any:
        def nudged(value: Array, way: Any) -> Array:
            return value + way * (_RELATIVE_NUDGE * jnp.abs(value) + _ABSOLUTE_NUDGE)

        ways = _direction(1 + len(shared))
        fixed = jax.lax.stop_gradient((predictor, shared))
        shadow = nudged(fixed[0], ways[0]), nudged(fixed[1], ways[1:])
        return board.run((predictor, shared, *data), shadow, only_ties=True)

    return refreeze(function, one_sided)


def _one_side(likelihood: Likelihood) -> Callable[[RowPoint, RowPoint, Array], Array]:
    """From a site, its shadow and a response to the log-likelihood. An integral has no kink."""
    density, survival = _boards(likelihood.density, likelihood.survival)

    def log_likelihood(row_point: RowPoint, shadow: RowPoint, y: Array) -> Array:
        def run(board: _Switchboard | None, at: Array) -> Array:
            assert board is not None
            arguments = (*likelihood.declared(row_point), at, row_point.x)
            return board.run(arguments, likelihood.declared(shadow), only_ties=False)

        if row_point.censoring is None:
            return run(density, y)
        assert isinstance(likelihood.support, Range)
        chance = survival and log_chance_by_survival(
            lambda at: run(survival, at), likelihood.support
        )
        hidden, *ends = row_point.censoring.hiding(y)
        return jnp.where(hidden, chance(*ends) if chance else 0 * y, run(density, y))

    return log_likelihood


def has_kink(
    likelihood: Likelihood,
    point: Float[Array, " d"],
    y: Float[Array, "n ..."],
    rows: Rows,
    reach: float = AT_THE_POINT,
) -> Bool[Array, ""]:
    """Whether the log-likelihood or its first two derivatives jump within `reach` of `point`."""
    if not likelihood.can_kink:
        return jnp.array(False)
    one_side = _one_side(likelihood)

    def slopes(row_point: RowPoint, response: Array) -> tuple[Array, Array]:
        _, score, hessian = taylor(
            lambda d: one_side(row_point.shift(d), row_point, response), row_point.origin
        )
        return score**2, jnp.abs(jnp.diag(hessian))

    squares, curvatures = map(rows.sum, likelihood.over_rows(slopes, point, rows, y))
    size = jnp.where((squares > 0) & jnp.isfinite(squares), jnp.sqrt(squares), 1.0)
    step = reach * jnp.asarray(_direction(len(size))) / size
    if reach > AT_THE_POINT:
        step = jnp.where(squares < _RUNNING_OFF * curvatures, 0.0, step)

    def three_sides(row_point: RowPoint, response: Array) -> Array:
        # No coefficient moves the predictor of a row whose design is all zero.
        own = step.at[0].multiply(jnp.any(row_point.design != 0)) if len(row_point.design) else step

        def side(sign: Array) -> Array:
            shadow = row_point.shift(sign * own)
            value, slope, curvature = taylor(
                lambda delta: one_side(row_point.shift(delta), shadow, response), row_point.origin
            )
            scaled = curvature / jnp.outer(size, size)
            return jnp.concatenate([value[None], slope / size, scaled.ravel()])

        return jax.vmap(side)(jnp.array([0.0, 1.0, -1.0]))

    here, above, below = jnp.moveaxis(likelihood.over_rows(three_sides, point, rows, y), 1, 0)
    gaps = jnp.abs(above - below)
    jumps = rows.sum(jnp.where(jnp.isfinite(gaps), gaps, 0.0)) > _LEAST_JUMP
    # A special case for this very point hides the slope of the formula on both sides of it.
    patched = jnp.isfinite(here[:, 0]) & jnp.isnan(above[:, 0]) & jnp.isnan(below[:, 0])
    return jnp.any(jumps) | (jnp.any(patched) & (reach <= AT_THE_POINT))


@quick_jit(lambda likelihood, point, y, rows: y.size * len(point))
def has_kink_nearby(
    likelihood: Likelihood, point: Float[Array, " d"], y: Float[Array, "n ..."], rows: Rows
) -> Bool[Array, ""]:
    """For a maximiser that has failed, and may have stopped on a flat piece between two kinks."""
    return has_kink(likelihood, point, y, rows, NEARBY)


def unless_kinked(
    status: Int[Array, ""],
    likelihood: Likelihood,
    point: Float[Array, " d"],
    y: Float[Array, "n ..."],
    rows: Rows,
) -> Int[Array, ""]:
    """`status`, or `NOT_SMOOTH` at a kink. A run to infinity stays that, whatever it runs into."""
    if not likelihood.can_kink:
        return status
    kinked = has_kink(likelihood, point, y, rows) & (status != Status.NO_FINITE_MLE)
    return jnp.where(kinked, Status.NOT_SMOOTH, status)
