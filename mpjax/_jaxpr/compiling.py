"""Compile for the time to the first answer, which on one small data set is nearly all compiling."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core
from jaxtyping import PyTree

from .._numerics.blocks import chosen_device, on_accelerator
from .._waiting import interruptibly, is_watched, wait_until, waiting
from . import kept_programs, one_kernel
from .settings import fixed_settings, standard_settings
from .tracing import eagerly

# Values in a pass: up to which optimising never pays, pays only for a short program, and needs
# only one core.
_TRIFLING_WORK, _LIGHT_WORK, WORK_FOR_ONE_CORE = 2**5, 2**13, 2**17
_SHORT_PROGRAM = 9000
"""Operations. Up to this many, optimising one kernel about doubles its compile time at most."""


@functools.cache
def _cpu_options() -> dict[str, Any]:
    """XLA's older code generator compiles and runs faster, in the versions that still have it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(options)  # pyright: ignore[reportArgumentType]
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def on_data(size: int, work: int) -> int:
    """Light work goes by the `size` of the data. With a dozen rows, the first wait matters most."""
    return work if work > _LIGHT_WORK else min(size, work)


def moderate(*_: Any, **__: Any) -> int:
    """The `work` of small passes, of which there are enough to be worth optimising."""
    return _LIGHT_WORK + 1


def heavy(*_: Any, **__: Any) -> int:
    """The `work` of code that runs long enough to use every core, whatever its size."""
    return WORK_FOR_ONE_CORE + 1


@functools.cache
def _outermost_state() -> Any:
    with eagerly():
        return core.get_opaque_trace_state()


class _Call(NamedTuple):
    """All of a call but the values in its arrays."""

    structure: Any
    static: tuple[tuple[str, Any], ...]
    layouts: tuple[Any, ...] = ()
    device: Any = None


def _is_committed(leaf: Any) -> bool:
    """Whether the user put it on a device, as `jax.device_put` does."""
    return getattr(leaf, "committed", False)


def _layout(leaf: Any) -> tuple[Any, ...]:
    kind = getattr(leaf, "dtype", type(leaf))
    return getattr(leaf, "shape", ()), kind, getattr(leaf, "sharding", None), _is_committed(leaf)


def on_host(results: PyTree) -> PyTree:
    """`jax.device_get` for a few small arrays, without its overhead."""
    return jax.tree.map(np.asarray, results)


def _tuned(
    flat: Callable[..., Any], work: int, longest: float, leaves: list[Any]
) -> Callable[..., Any]:
    """`flat` as the device should compile it, for that `work` and the length of its program."""
    if on_accelerator():
        return jax.jit(flat)
    if work > WORK_FOR_ONE_CORE:
        return jax.jit(flat, compiler_options=_cpu_options())
    traced_once = jax.jit(flat, inline=True)
    primitives = one_kernel.primitive_counts(traced_once.trace(*leaves).lojax.jaxpr)
    is_short = one_kernel.length(primitives) <= longest
    if not is_short and work > _LIGHT_WORK:
        return jax.jit(traced_once, compiler_options=_cpu_options())
    level = int(is_short and work > _TRIFLING_WORK)
    options = _cpu_options() | {"xla_backend_optimization_level": level}
    if one_kernel.holds_a_kernel(primitives):
        return one_kernel.compiled(traced_once, leaves, options)
    if not one_kernel.fits_one_kernel(primitives, leaves):
        return jax.jit(traced_once, compiler_options=options)
    whole = one_kernel.compiled(one_kernel.as_one_kernel(traced_once), leaves, options)
    return lambda *arrays: whole(*arrays)[0]


def _cpu_instead(work: int, leaves: list[Any]) -> Any:
    """The CPU, for work that cannot fill an accelerator. None leaves the choice to JAX."""
    user_chose = chosen_device() is not None or any(map(_is_committed, leaves))
    if work > WORK_FOR_ONE_CORE or user_chose or not on_accelerator():
        return None
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out.
        return None


def _on_its_device(
    flat: Callable[..., Any], work: int, longest: float, leaves: list[Any]
) -> Callable[..., Any]:
    if (cpu := _cpu_instead(work, leaves)) is None:
        return _tuned(flat, work, longest, leaves)
    with jax.default_device(cpu):
        tuned = _tuned(flat, work, longest, leaves)

    def on_cpu(*arrays: Any) -> Any:
        with jax.default_device(cpu):
            return tuned(*arrays)

    return on_cpu


def _in_a_thread(action: Callable[[], Any]) -> Any:
    device = chosen_device()

    def in_a_thread() -> Any:
        with fixed_settings(), jax.default_device(device):
            return action()

    with waiting("compiling"):
        return interruptibly(in_a_thread)


def quick_jit(
    work: Callable[..., int],
    *static: str,
    activity: str = "computing",
    longest: float = _SHORT_PROGRAM,
) -> Callable[[Any], Callable[..., Any]]:
    """Like `jax.jit`. `work` takes the same arguments, and says how many values a pass touches.

    It may read only shapes and what is static. A user who has to wait is told of the `activity`.
    `longest` is how many operations are worth optimising as one kernel. Work for one core runs on
    the CPU even beside a GPU, unless the user has chosen a device.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(function)

        def flat(call: _Call, *leaves: Any) -> Any:
            args, kwargs = jax.tree.unflatten(call.structure, leaves)
            return function(*args, **kwargs, **dict(call.static))

        flat.__name__ = function.__name__
        plain = jax.jit(flat, static_argnums=0)

        def first_call(call: _Call, size: int, leaves: list[Any]) -> Any:
            def bound(*arrays: Any) -> Any:
                return flat(call, *arrays)

            bound.__name__ = function.__name__
            kept_programs.make_room()
            own = _on_its_device(bound, size, longest, leaves)
            results = own(*leaves)
            kept_programs.keep((flat, call), own)
            return results

        @functools.wraps(function)
        @standard_settings()
        def run(*args: Any, **kwargs: Any) -> Any:
            traced, fixed = (args, kwargs), ()
            if static:
                named = signature.bind(*args, **kwargs).arguments
                fixed = tuple((name, named.pop(name)) for name in static if name in named)
                traced = (), named
            leaves, structure = jax.tree.flatten(traced)
            # Only the outermost jit may set options.
            if core.get_opaque_trace_state() != _outermost_state():
                return plain(_Call(structure, fixed), *leaves)
            call = _Call(structure, fixed, tuple(map(_layout, leaves)), chosen_device())
            with waiting(activity):
                if compiled := kept_programs.recall((flat, call)):
                    results = compiled(*leaves)
                else:
                    size = work(*args, **kwargs)
                    results = _in_a_thread(lambda: first_call(call, size, leaves))
                if is_watched():
                    wait_until(lambda: all(leaf.is_ready() for leaf in jax.tree.leaves(results)))
                return results

        return run

    return decorate
