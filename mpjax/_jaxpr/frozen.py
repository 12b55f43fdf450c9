"""Users' functions, traced once and compared by what they compute.

JAX caches compiled code by a function's identity. A lambda written twice would compile twice, and
a function whose global variable has changed would silently reuse stale code. Neither can happen
when the cache key is the traced program and its arrays are passed as arguments.
"""

import functools
import hashlib
import re
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from .._errors import MpjaxError
from .._numerics.record import Record, static
from .fixed_values import with_fixed_values
from .outline import as_bytes, outline
from .programs import body, inner_programs, inputs_used, primitives
from .rewriting import rewritten
from .settings import standard_settings
from .tracing import Snapshot, eagerly, is_traced, trace

T = TypeVar("T")

_REMEMBERED = 64


def _embedded_values(jaxpr: Any, is_inner: bool = False) -> Iterator[Any]:
    """The values inside a program that its printed form abbreviates or leaves out."""
    atoms = [*body(jaxpr).outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
    yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))
    yield from getattr(jaxpr, "consts", ()) if is_inner else ()
    for inner in inner_programs(jaxpr):
        yield from _embedded_values(inner, is_inner=True)


class Program:
    """A jaxpr that hashes by content."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.jaxpr, self._rules = snapshot.closed.jaxpr, snapshot.rules
        self.opaque = tuple(snapshot.opaque)

    @functools.cached_property
    def digest(self) -> str:
        """Equal across processes, and so blind to the insides of what is `opaque`."""
        digest = hashlib.sha256()
        for jaxpr, constants in [(self.jaxpr, []), *self._rules]:
            digest.update(re.sub(r" at 0x[0-9a-f]+", "", str(jaxpr)).encode())
            for value in (*constants, *_embedded_values(jaxpr)):
                digest.update(as_bytes(value))
        return digest.hexdigest()

    @functools.cached_property
    def primitives(self) -> set[str]:
        return primitives(self.jaxpr)

    @functools.cached_property
    def _outline(self) -> tuple[int, Hashable]:
        """With its hash, which a tuple would work out each time."""
        parts = [(self.jaxpr, []), *self._rules]
        whole = tuple((outline(jaxpr), *map(as_bytes, constants)) for jaxpr, constants in parts)
        return hash(whole), whole

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Program):
            return False
        return self._outline == other._outline and self.opaque == other.opaque

    def __hash__(self) -> int:
        return self._outline[0]

    def __repr__(self) -> str:
        return f"Program({self.digest})"


class Frozen(Record):
    """A traced function, as a pytree of the arrays it closes over."""

    constants: tuple[Any, ...]
    program: Program = static()
    structure: Any = static()

    @property
    def reads(self) -> list[bool]:
        """Which of its flat arguments the result depends on."""
        return inputs_used(self.program.jaxpr)

    def __call__(self, *args: Any) -> Any:
        leaves = jax.tree.leaves(args)
        try:
            results = jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *leaves)  # pyright: ignore[reportAttributeAccessIssue]
        except (TypeError, ValueError, NotImplementedError) as error:
            # It has been traced, so what fails is a rule that transforms it.
            raise MpjaxError(
                "JAX cannot differentiate or vectorise one of your functions as often as mpjax "
                "needs. Write that part with other functions, or give it a jax.custom_jvp. JAX "
                f"said: {str(error).partition(chr(10))[0]}"
            ) from error
        return jax.tree.unflatten(self.structure, results)


class ByContent:
    """A pytree of concrete arrays and frozen functions, as the key of a cache."""

    def __init__(self, tree: Any) -> None:
        leaves, structure = jax.tree.flatten(tree)
        values = ((np.shape(v), getattr(v, "dtype", None), as_bytes(v)) for v in leaves)
        self.tree, self.key = tree, (structure, *values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function of a pytree, unless that is traced, and of further hashable arguments."""

    @functools.lru_cache(maxsize=_REMEMBERED)
    def cached(key: ByContent, *others: Hashable) -> T:
        with eagerly():
            return function(key.tree, *others)

    @functools.wraps(function)
    def call(tree: Any, *others: Hashable) -> T:
        return function(tree, *others) if is_traced(tree) else cached(ByContent(tree), *others)

    return call


def freeze(
    role: str, function: Callable[..., Any], *examples: Any, rewrite: bool = True, varying: int = 0
) -> Frozen:
    """Trace `function` at the shapes of `examples`; `role` names it in errors.

    If it will be differentiated, the first `varying` arrays move and the others are data.
    """
    traced, structure = trace(role, function, *examples)
    with standard_settings():
        snapshot = Snapshot(with_fixed_values(rewritten(traced), varying) if rewrite else traced)
    return Frozen(tuple(snapshot.closed.consts), Program(snapshot), structure)


def shaped(role: str, value: Any, shape: tuple[int, ...] = ()) -> Array:
    """What a user's function returned, as float64 of the shape it must have."""
    array = jnp.asarray(value, dtype=float)
    if array.shape != shape:
        wanted = "one number" if shape == () else f"an array of shape {shape}"
        raise MpjaxError(f"{role} must return {wanted}, but returned shape {array.shape}.")
    return array


def content_digest(function: Frozen) -> str:
    """Of its program and its arrays, equal across processes."""
    parts = [function.program.digest.encode(), *map(as_bytes, function.constants)]
    return hashlib.sha256(b"".join(parts)).hexdigest()


def fingerprint(tree: Any) -> str:
    """A digest of a pytree's structure, programs and values, equal across processes."""
    leaves, structure = jax.tree.flatten(tree)
    # A static function's text has its address, which is the process's own.
    digest = hashlib.sha256(re.sub(" at 0x[0-9a-fA-F]+", "", str(structure)).encode())
    for leaf in leaves:
        digest.update(str(np.shape(leaf)).encode() + as_bytes(leaf))
    return digest.hexdigest()
