"""Users' functions, traced once and compared by what they compute.

JAX caches compiled code by a function's identity. A lambda written twice would compile twice, and
a function whose global variable has changed would silently reuse stale code. Neither can happen
when the cache key is the traced program and its arrays are passed as arguments.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from .._errors import MpjaxError
from .rewriting import with_fast_logaddexp

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being transformed by jit, vmap or grad."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))  # pyright: ignore[reportAttributeAccessIssue]


def _embedded_values(jaxpr: Any) -> Iterator[Any]:
    """The values inside a program that its printed form abbreviates or leaves out."""
    atoms = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
    yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(dict(equation.params)):
            yield from getattr(inner, "consts", ())
            if hasattr(inner, "eqns"):
                yield from _embedded_values(inner.jaxpr if hasattr(inner, "jaxpr") else inner)


def _bytes(value: Any) -> bytes:
    if is_traced(value):
        return str(id(value)).encode()
    if isinstance(value, Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value).tobytes()


class Program:
    """A jaxpr that hashes by content."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        digest = hashlib.sha256(re.sub(r" at 0x[0-9a-f]+", "", str(jaxpr)).encode())
        for value in _embedded_values(jaxpr):
            digest.update(_bytes(value))
        self.digest = digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Program({self.digest})"


class Frozen(eqx.Module):
    """A traced function, as a pytree of the arrays it closes over."""

    constants: tuple[Any, ...]
    program: Program = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    def __call__(self, *args: Any) -> Any:
        results = jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *jax.tree.leaves(args))  # pyright: ignore[reportAttributeAccessIssue]
        return jax.tree.unflatten(self.structure, results)


def freeze(role: str, function: Callable[..., Any], *examples: Any) -> Frozen:
    """Trace `function` at the shapes of `examples`; `role` names it in errors."""
    try:
        # The fresh lambda defeats JAX's own cache, which would hide a changed global.
        traced, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*examples)
    except MpjaxError:
        raise
    except _UNTRACEABLE as error:
        raise MpjaxError(
            f"JAX cannot trace {role}. Use jax.numpy and jax.scipy in place of numpy, scipy and "
            f"math, and jnp.where in place of `if`. JAX said: {str(error).splitlines()[0]}"
        ) from error
    except Exception as error:
        raise MpjaxError(f"Calling {role} raised {type(error).__name__}: {error}") from error
    traced = with_fast_logaddexp(traced)
    # Newer JAX wraps NumPy constants in a subclass, which jit would cache apart.
    constants = tuple(c if isinstance(c, Array) else np.asarray(c) for c in traced.consts)
    return Frozen(constants, Program(traced.jaxpr), jax.tree.structure(shapes))


def shaped(role: str, value: Any, shape: tuple[int, ...] = ()) -> Array:
    """What a user's function returned, as float64 of the shape it must have."""
    array = jnp.asarray(value, dtype=float)
    if array.shape != shape:
        wanted = "one number" if shape == () else f"an array of shape {shape}"
        raise MpjaxError(f"{role} must return {wanted}, but returned shape {array.shape}.")
    return array


def fingerprint(tree: Any) -> str:
    """A digest of a pytree's structure, programs and values, equal across processes."""
    leaves, structure = jax.tree.flatten(tree)
    digest = hashlib.sha256(str(structure).encode())
    for leaf in leaves:
        digest.update(str(np.shape(leaf)).encode() + _bytes(leaf))
    return digest.hexdigest()
