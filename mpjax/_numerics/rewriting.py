"""Swap `jnp.logaddexp` in a traced function for an equal one with one exponential and no log.

JAX's softplus and log_sigmoid are made of it, so it is the main cost of most binary models.
"""

from typing import Any

import jax
import jax.numpy as jnp

from .logistic import logaddexp


def _faster(equation: Any) -> Any:
    if equation.primitive.name == "jit":
        inner = with_fast_logaddexp(equation.params["jaxpr"])
        return equation.replace(params={**equation.params, "jaxpr": inner})
    if equation.primitive.name != "custom_jvp_call" or len(equation.invars) != 2:
        return equation
    inputs = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars]
    if inputs[0] != inputs[1] or inputs[0].dtype != jnp.float64:
        return equation
    # Compared by what it computes, since a user's own function could have the same name.
    theirs, ours = (jax.make_jaxpr(f)(*inputs).eqns[-1] for f in (jnp.logaddexp, logaddexp))
    if str(theirs.params.get("call_jaxpr")) != str(equation.params["call_jaxpr"]):
        return equation
    return equation.replace(params=ours.params)


def with_fast_logaddexp(traced: Any) -> Any:
    """`traced` is a closed jaxpr."""
    if "logaddexp" not in str(traced):
        return traced
    return traced.replace(jaxpr=traced.jaxpr.replace(eqns=[*map(_faster, traced.jaxpr.eqns)]))
