"""Swap library formulas in a traced function for equal ones that are faster or more accurate."""

import functools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core, linear_util
from jax.scipy import special
from jaxtyping import Array

from .._numerics.logistic import logaddexp
from .._numerics.poisson import poisson_by_splitting
from .log_beta import log_beta
from .log_gamma import log_gamma
from .patterns import Pattern, Producers, number, producer, producers, same_operation, source
from .programs import body, called, example_of, is_program, primitives, pruned, with_body

_DERIVATIVES_TAKEN = 4
"""The most that any method takes, counting the one that tuning adds."""


class _Formula(NamedTuple):
    theirs: Callable[..., Array]
    ours: Callable[..., Array]
    arity: int
    signs: frozenset[str] = frozenset({"log1p"})
    """Primitives that it has in every version of JAX. Without them it is not looked for."""


def _softplus(eta: Array) -> Array:
    return logaddexp(eta, jnp.zeros_like(eta))


_FORMULAS = (
    # JAX's softplus and log_sigmoid are made of it, so it is the main cost of most binary models.
    _Formula(jnp.logaddexp, logaddexp, 2),
    # JAX 0.10's is good to 1e-6 only, and has a wrong second derivative at equal arguments.
    _Formula(special.betaln, log_beta, 2, frozenset({"log1p", "lgamma"})),
    # NumPyro's Bernoulli and binomial. The kinks of clip and abs cancel, but not under autodiff.
    _Formula(lambda eta: jnp.clip(eta, 0) + jnp.log1p(jnp.exp(-jnp.abs(eta))), _softplus, 1),
    _Formula(
        lambda n, eta: n * jnp.clip(eta, 0) + special.xlog1py(n, jnp.exp(-jnp.abs(eta))),
        lambda n, eta: n * _softplus(eta),
        2,
    ),
)


def _product_with_a_whole_number(equation: core.JaxprEqn) -> Callable[..., Array] | None:
    """The rules of these two multiply by each operand's tangent, and a whole number has none."""
    if equation.primitive.name != "custom_jvp_call" or len(equation.invars) != 2:
        return None
    if all(jnp.issubdtype(atom.aval.dtype, jnp.floating) for atom in equation.invars):  # pyright: ignore[reportAttributeAccessIssue]
        return None
    name = body(called(equation)).debug_info.func_name
    return {"xlogy": special.xlogy, "xlog1py": special.xlog1py}.get(name)


@functools.cache
def _pattern(formula: _Formula) -> Pattern:
    return Pattern(jax.make_jaxpr(formula.theirs)(*[np.zeros(())] * formula.arity))


@functools.cache
def _whole_power(exponent: int) -> Callable[[Array], Array]:
    return lambda base: base**exponent


@functools.cache
def _log_gamma(order: int) -> Callable[[Array], Array]:
    return lambda x: log_gamma(x, order)


def _order_of_log_gamma(equation: core.JaxprEqn, made_by: Producers) -> int | None:
    if equation.primitive.name != "polygamma":
        return {"lgamma": 0, "digamma": 1}.get(equation.primitive.name)
    order = number(source(equation.invars[0], made_by))
    return int(order) + 1 if order is not None and order in range(_DERIVATIVES_TAKEN) else None


def _is_key(value: Any) -> bool:
    return jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


@functools.cache
def _call(function: Callable[..., Array], result: Any, *operands: Any) -> core.JaxprEqn:
    """One equation that applies `function` to float64 operands of the result's shape."""

    def prepared(value: Array) -> Array:
        return value if _is_key(value) else jnp.broadcast_to(value.astype(float), result.shape)

    @jax.jit
    def swapped(*values: Array) -> Array:
        return function(*map(prepared, values)).astype(result.dtype)

    return jax.make_jaxpr(swapped)(*map(example_of, operands)).eqns[-1]


def _swap(equation: core.JaxprEqn, function: Callable[..., Array], *atoms: Any) -> core.JaxprEqn:
    call = _call(function, equation.outvars[0].aval, *(atom.aval for atom in atoms))
    return call.replace(invars=list(atoms), outvars=equation.outvars)


def _is_call_of(sampler: Callable[..., Array], equation: core.JaxprEqn) -> bool:
    """`sampler` takes the equation's operands, and then the shape of the draw."""
    shape = equation.outvars[0].aval.shape  # pyright: ignore[reportAttributeAccessIssue]
    examples = (example_of(atom.aval) for atom in equation.invars)
    traced = jax.make_jaxpr(lambda *operands: sampler(*operands, shape))(*examples)
    return same_operation(traced.eqns[-1], equation)


def _binomial(key: Array, chance: Array, trials: Array) -> Array:
    return jax.random.binomial(key, trials, chance)


def _better_draw(equation: core.JaxprEqn, made_by: Producers) -> core.JaxprEqn | None:
    if (
        equation.primitive.name != "jit"
        or not equation.invars
        or not _is_key(equation.invars[0].aval)
    ):
        return None
    signature = equation.params["name"], len(equation.invars), len(equation.outvars)
    if signature == ("_poisson", 2, 1) and _is_call_of(jax.random.poisson, equation):
        key, mean = equation.invars
        conversion = producer(mean, made_by)
        if conversion and conversion.params.get("new_dtype") == np.float32:
            mean = conversion.invars[0]
        return _swap(equation, poisson_by_splitting, key, mean)
    # NumPyro's rejection step has a wrong sign, which lowers the mean by 0.004 standard deviations.
    numpyro = sys.modules.get("numpyro.distributions.util")
    if signature == ("_binomial", 3, 1) and numpyro and _is_call_of(numpyro.binomial, equation):
        return _swap(equation, _binomial, *equation.invars)
    return None


def _better_formula(
    equation: core.JaxprEqn, made_by: Producers, patterns: list[_Formula]
) -> core.JaxprEqn | None:
    if [getattr(var.aval, "dtype", None) for var in equation.outvars] != [np.float64]:
        return None
    (result,) = equation.outvars
    if source(result, made_by) is not result:
        return None
    if equation.primitive.name == "pow":
        # The third derivative of z ** 2.0 at z = 0 is 0 / 0, where that of z ** 2 is 0.
        exponent = number(source(equation.invars[1], made_by))
        if exponent is not None and exponent in range(_DERIVATIVES_TAKEN):
            return _swap(equation, _whole_power(int(exponent)), equation.invars[0])
    if product := _product_with_a_whole_number(equation):
        return _swap(equation, product, *equation.invars)
    if (order := _order_of_log_gamma(equation, made_by)) is not None:
        return _swap(equation, _log_gamma(order), equation.invars[-1])
    for formula in patterns:
        if (atoms := _pattern(formula).arguments(result, made_by)) is not None:
            return _swap(equation, formula.ours, *atoms)
    return None


def _with_rewritten_rule(rule: linear_util.WrappedFun) -> linear_util.WrappedFun:
    """A `custom_jvp` rule computes the value again, and is traced only when it is needed."""

    def traced_rule(*zeros: bool) -> tuple[Any, ...]:
        jaxpr, *rest = rule.call_wrapped(*zeros)
        return rewritten(jaxpr), *rest

    return linear_util.wrap_init(traced_rule, debug_info=rule.debug_info)


def _rewritten_inside(equation: core.JaxprEqn) -> core.JaxprEqn | None:
    # It calls JAX's sampler, at means where that is right.
    if equation.params.get("name") == poisson_by_splitting.__name__:  # pyright: ignore[reportAttributeAccessIssue]
        return None
    changes = {}
    for name, value in equation.params.items():
        if is_program(value) and (new := rewritten(value)) is not value:
            changes[name] = new
        elif name == "branches":
            branches = tuple(map(rewritten, value))
            if any(new is not old for new, old in zip(branches, value, strict=True)):
                changes[name] = branches
    if changes and "jvp_jaxpr_fun" in equation.params:
        changes["jvp_jaxpr_fun"] = _with_rewritten_rule(equation.params["jvp_jaxpr_fun"])
    return equation.replace(params={**equation.params, **changes}) if changes else None


def rewritten(program: Any) -> Any:
    """The program with every swap made, at any depth; the same object if there is none."""
    made_by, present = producers(program), primitives(program)
    patterns = [formula for formula in _FORMULAS if formula.signs <= present]
    swaps = [
        _better_formula(equation, made_by, patterns)
        or _better_draw(equation, made_by)
        or _rewritten_inside(equation)
        for equation in program.eqns
    ]
    if not any(swaps):
        return program
    equations = [new or old for new, old in zip(swaps, program.eqns, strict=True)]
    return pruned(with_body(program, body(program).replace(eqns=equations)))
