"""Trace a user's function as it is now, with all that JAX would leave to be read later.

JAX's trace shares memory with NumPy arrays, reuses its old traces of inner functions, and calls a
`custom_jvp` rule only when a derivative is first taken. Its text shows no rule and no callback.
"""

import contextlib
import functools
import itertools
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core, linear_util
from jaxtyping import Array

from .._errors import MpjaxError
from .programs import body, inner_programs, is_program, is_single
from .settings import standard_settings

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)

_MPJAX, _JAX = Path(__file__).parents[1], Path(jax.__file__).parent / "_src"
_LIBRARIES = (_MPJAX, _JAX)
_FIXED_RULES = (_MPJAX, _JAX / "numpy", _JAX / "scipy", _JAX / "nn", _JAX / "lax" / "other.py")
"""Rules written here read nothing of a user's. JAX's others may wrap one, as `defjvps` does."""

_RULE_DEPTH = 4
"""The highest derivative that any method takes."""
_MOST_RULES = 200
"""Rules that call rules multiply. A program with more than this shares no compiled code."""

PLAIN_VALUES = (int, float, str, np.dtype, type(None))

# JAX hands out the same jaxpr for each call of one of its own functions, and a sampler's is long.
_all_libraries: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()

_epoch = jax.make_user_context(default_value=0)
"""Part of the key of JAX's caches, so that under a new value every function is traced again."""
_epochs = itertools.count(1)


class CallError(MpjaxError):
    """A user's function raised an error of its own, which is the cause of this one."""


def eagerly() -> Any:
    """A context in which JAX computes at once, even inside a function that is being traced."""
    return jax.core.eval_context()  # pyright: ignore[reportAttributeAccessIssue]


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being transformed by jit, vmap or grad."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))  # pyright: ignore[reportAttributeAccessIssue]


@functools.cache
def _lies_in(paths: tuple[Path, ...], name: str | None) -> bool:
    return name is not None and any(map(Path(name).is_relative_to, paths))


def _written_in(paths: tuple[Path, ...], function: Any) -> bool:
    return _lies_in(paths, function.debug_info.func_filename)


def _is_all_libraries(program: Any) -> bool:
    """Whether a user wrote none of it, at any depth."""
    if (jaxpr := body(program)) not in _all_libraries:
        own = _written_in(_LIBRARIES, jaxpr)
        _all_libraries[jaxpr] = own and all(map(_is_all_libraries, inner_programs(jaxpr)))
    return _all_libraries[jaxpr]


@standard_settings()
def trace(role: str, function: Callable[..., Any], *examples: Any) -> tuple[Any, Any]:
    """The closed jaxpr and the structure of the result. `role` names `function` in errors."""

    def once() -> tuple[Any, Any]:
        # The fresh lambda defeats JAX's own cache, which would hide a changed global.
        return jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*examples)

    try:
        traced, shapes = once()
        if not all(map(_is_all_libraries, inner_programs(traced))):
            # The user's own jit, or the body of a loop, may have come from that cache.
            with _epoch(next(_epochs)):
                traced, shapes = once()
    except MpjaxError:
        raise
    except _UNTRACEABLE as error:
        raise MpjaxError(
            f"JAX cannot trace {role}. Use jax.numpy and jax.scipy in place of numpy, scipy and "
            f"math, and jnp.where in place of `if`. JAX said: {str(error).splitlines()[0]}"
        ) from error
    except Exception as error:
        raise CallError(f"Calling {role} raised {type(error).__name__}: {error}") from error
    return traced, jax.tree.structure(shapes)


def _own_copy(value: Any) -> Any:
    """Even a JAX array may share a NumPy array's memory."""
    if is_traced(value) or not isinstance(value, np.ndarray | Array):
        return value
    # Plain arrays: newer JAX wraps NumPy constants in a subclass, which jit would cache apart.
    return value if jnp.issubdtype(value.dtype, jax.dtypes.prng_key) else np.array(value)


class Snapshot:
    """A closed jaxpr that nothing outside can change, and the parts that its text does not show.

    Attributes:
        closed: The jaxpr, with its own arrays, and its rules traced.
        rules: The jaxpr and constants of each rule.
        opaque: What can be compared only as a Python object, such as a callback.
    """

    def __init__(self, closed: Any) -> None:
        self.rules: list[tuple[Any, list[Any]]] = []
        self.opaque: list[Any] = []
        self._epoch = next(_epochs)
        self.closed = self._closed(closed, _RULE_DEPTH, is_users=True)

    def _closed(self, closed: Any, depth: int, is_users: bool) -> Any:
        """The same object if nothing changes, so that JAX's caches still know it."""
        jaxpr = self._open(body(closed), depth, is_users)
        if not hasattr(closed, "consts") or (jaxpr is body(closed) and not closed.consts):
            return jaxpr if closed is body(closed) else closed
        return closed.replace(jaxpr=jaxpr, consts=[*map(_own_copy, closed.consts)])

    def _open(self, jaxpr: Any, depth: int, is_users: bool) -> Any:
        def atom(old: Any) -> Any:
            shares = isinstance(old, core.Literal) and isinstance(old.val, np.ndarray)
            if not (is_users and shares) or getattr(old.aval, "weak_type", False):
                return old
            return core.Literal(np.array(old.val), old.aval)

        def equation(old: Any) -> Any:
            inputs = [*map(atom, old.invars)]
            params = {name: self._parameter(old, name, depth) for name in old.params}
            same = _identical([*inputs, *params.values()], [*old.invars, *old.params.values()])
            return old if same else old.replace(invars=inputs, params=params)

        equations, outputs = [*map(equation, jaxpr.eqns)], [*map(atom, jaxpr.outvars)]
        if _identical([*equations, *outputs], [*jaxpr.eqns, *jaxpr.outvars]):
            return jaxpr
        return jaxpr.replace(eqns=equations, outvars=outputs)

    def _parameter(self, equation: Any, name: str, depth: int) -> Any:
        value = equation.params[name]
        if name == "jvp_jaxpr_fun":
            return self._rule(value, len(equation.invars) - equation.params["num_consts"], depth)
        if name == "computation":  # Of `reduce`, which holds its jaxpr too.
            return value

        def part(old: Any) -> Any:
            if is_program(old):
                return self._closed(old, depth, not _written_in(_LIBRARIES, body(old)))
            if not isinstance(old, PLAIN_VALUES):
                self.opaque.append(old)
            return old

        parts, structure = jax.tree.flatten(value, is_single)
        new = [*map(part, parts)]
        return value if _identical(new, parts) else jax.tree.unflatten(structure, new)

    def _rule(self, lazy: Any, inputs: int, depth: int) -> Any:
        if _written_in(_FIXED_RULES, lazy) or depth == 0:
            return lazy
        found = None
        if len(self.rules) < _MOST_RULES:
            # If the derivative that fails is ever needed, JAX raises its error again.
            with contextlib.suppress(Exception), _epoch(self._epoch):
                found = lazy.call_wrapped(*[False] * inputs)
        if found is None:
            self.opaque.append(object())
            return lazy
        jaxpr, constants, zeros = found
        traced = self._open(jaxpr, depth - 1, is_users=True), [*map(_own_copy, constants)], zeros
        self.rules.append(traced[:2])

        def rule(*is_zero: bool) -> Any:
            return lazy.call_wrapped(*is_zero) if any(is_zero) else traced

        return linear_util.wrap_init(rule, debug_info=lazy.debug_info)


def _identical(these: list[Any], those: list[Any]) -> bool:
    return all(a is b for a, b in zip(these, those, strict=True))
