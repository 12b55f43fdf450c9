"""How many replicates an accelerator can run at once, from what their program keeps alive."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

from .._numerics.blocks import lanes_that_fit
from .._tracing.programs import body, is_program
from .replicate import Job, replicates

_TRIAL_LANES = 16
_BYTES_OF_AN_ELEMENT = 8


def _size(variable: Any) -> int:
    return _BYTES_OF_AN_ELEMENT * math.prod(getattr(variable.aval, "shape", ()))


def peak_bytes(program: Any) -> int:
    """If each result were stored until its last use. XLA fuses many away, and reorders others."""
    jaxpr = body(program)
    last_use = {
        atom: place
        for place, atoms in enumerate([*(e.invars for e in jaxpr.eqns), jaxpr.outvars])
        for atom in atoms
        if not isinstance(atom, core.Literal)
    }
    alive: set[Any] = set()
    peak = 0
    for place, equation in enumerate(jaxpr.eqns):
        alive.update(equation.outvars)
        inner = filter(is_program, jax.tree.leaves(dict(equation.params)))
        peak = max(peak, sum(map(_size, alive)) + max(map(peak_bytes, inner), default=0))
        alive = {variable for variable in alive if last_use.get(variable, 0) > place}
    return peak


def accelerator_lanes(job: Job, device: Any, replications: int | None) -> int:
    """As many as fit, but no more than the study can use."""
    trial = jax.make_jaxpr(replicates, static_argnums=2)(
        job, jnp.arange(_TRIAL_LANES), _TRIAL_LANES
    )
    lanes = lanes_that_fit(peak_bytes(trial) // _TRIAL_LANES, device)
    if replications is None:
        return lanes
    return min(lanes, 1 << (-(-replications // jax.local_device_count()) - 1).bit_length())
