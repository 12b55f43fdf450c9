"""Compile for the time to the first answer, which on one small data set is nearly all compiling."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

from .settings import standard_settings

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


def quick_jit(work: Callable[..., int], *static: str) -> Callable[[Any], Callable[..., Any]]:
    """Like `jax.jit`. `work` takes the same arguments, and says how many values a pass touches."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def compiled(light: bool | None) -> Callable[..., Any]:
            effort = {"xla_backend_optimization_level": 0} if light else {}
            options = None if light is None else _cpu_options() | effort
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        @standard_settings()
        def call(*args: Any, **kwargs: Any) -> Any:
            # Only the outermost jit may set options.
            plain = _inside_a_transformation() or jax.default_backend() != "cpu"
            return compiled(None if plain else work(*args, **kwargs) <= _LIGHT_WORK)(
                *args, **kwargs
            )

        return call

    return decorate
