"""Compile for the time to the first answer, which on one small data set is nearly all compiling."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.extend import core

from .._waiting import interruptibly, is_watched, wait_until, waiting
from .settings import pinned_settings, standard_settings

_LIGHT_WORK = 2**13
"""Up to this many values in a pass, optimised code never earns back the time to make it."""


@functools.cache
def _cpu_options() -> dict[str, Any]:
    """XLA's older code generator compiles and runs faster, in the versions that still have it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)  # pyright: ignore[reportArgumentType]
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def heavy(*_: Any, **__: Any) -> int:
    """The `work` of code that runs long enough to be worth optimising, whatever its size."""
    return _LIGHT_WORK + 1


def _inside_a_transformation() -> bool:
    here = core.get_opaque_trace_state()
    with jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        return here != core.get_opaque_trace_state()


class _Call(NamedTuple):
    """All of a call but its arrays. Flattening takes longer than much of the code that runs."""

    structure: Any
    static: tuple[tuple[str, Any], ...]


def _first_call(compiled: Callable[..., Any], *args: Any) -> Any:
    device = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]

    def in_a_thread() -> Any:
        with pinned_settings(), jax.default_device(device):
            return compiled(*args)

    with waiting("compiling"):
        return interruptibly(in_a_thread)


def quick_jit(
    work: Callable[..., int], *static: str, activity: str = "computing"
) -> Callable[[Any], Callable[..., Any]]:
    """Like `jax.jit`. `work` takes the same arguments, and says how many values a pass touches.

    It may read only shapes and what is static. A user who has to wait is told of the `activity`.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        signature, seen = inspect.signature(function), dict[int, Callable[..., Any]]()

        def flat(call: _Call, *leaves: Any) -> Any:
            args, kwargs = jax.tree.unflatten(call.structure, leaves)
            return function(*args, **kwargs, **dict(call.static))

        flat.__name__ = function.__name__

        @functools.cache
        def compiled(light: bool | None) -> Callable[..., Any]:
            effort = {"xla_backend_optimization_level": 0} if light else {}
            options = None if light is None else _cpu_options() | effort
            return jax.jit(flat, static_argnums=0, compiler_options=options)

        def flattened(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[_Call, list[Any]]:
            fixed = ()
            if static:
                args, kwargs = (), signature.bind(*args, **kwargs).arguments
                fixed = tuple((name, kwargs.pop(name)) for name in static if name in kwargs)
            leaves, structure = jax.tree.flatten((args, kwargs))
            return _Call(structure, fixed), leaves

        @functools.wraps(function)
        @standard_settings()
        def run(*args: Any, **kwargs: Any) -> Any:
            call, leaves = flattened(args, kwargs)
            if _inside_a_transformation():  # Only the outermost jit may set options.
                return compiled(None)(call, *leaves)
            key = hash((call, *(getattr(leaf, "shape", ()) for leaf in leaves)))
            with waiting(activity):
                if key in seen:
                    results = seen[key](call, *leaves)
                else:
                    on_cpu = jax.default_backend() == "cpu"
                    own = compiled(work(*args, **kwargs) <= _LIGHT_WORK if on_cpu else None)
                    results, seen[key] = _first_call(own, call, *leaves), own
                if is_watched():
                    wait_until(lambda: all(leaf.is_ready() for leaf in jax.tree.leaves(results)))
                return results

        return run

    return decorate
