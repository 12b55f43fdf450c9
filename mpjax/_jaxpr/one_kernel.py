"""Run a small program on a CPU as one piece of machine code.

XLA otherwise makes a kernel of each operation. With a few rows, compiling and calling those costs
several times the arithmetic. XLA joins them only in tiny loops, by the mark that is used here.
"""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.interpreters import mlir
from jaxtyping import Array, PyTree

from .log_gamma import in_arithmetic
from .primitives import WITHIN_A_KERNEL
from .programs import body, inner_programs, pruned

_OPTIONS = {
    # One kernel cannot call libraries or threads, and sums best in plain, wide loops.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
}

_LOG_GAMMA = 80
"""The operations that it is written out as."""


@functools.lru_cache(maxsize=16)
def primitive_counts(program: Any) -> Counter[str]:
    """How often each primitive is compiled. XLA copies a function for each call of it."""
    known: dict[int, Counter[str]] = {}

    def count(inner: Any) -> Counter[str]:
        if id(inner) not in known:
            own = Counter(equation.primitive.name for equation in inner.eqns)
            for part in inner_programs(inner):
                own.update(count(part))
            known[id(inner)] = own
        return known[id(inner)]

    return count(pruned(body(program)))


def length(primitives: Counter[str]) -> int:
    """About how many operations XLA will see."""
    return primitives.total() + _LOG_GAMMA * primitives["log_gamma"]


def holds_a_kernel(primitives: Counter[str]) -> bool:
    """Whether a part of the program is marked already, and so must be `compiled` here."""
    return "xla_metadata_value" in primitives


def fits_one_kernel(primitives: Counter[str], arguments: Sequence[Any] = ()) -> bool:
    shared_out = any(isinstance(a, Array) and len(a.sharding.device_set) > 1 for a in arguments)
    # With this flag, constants become arguments that `as_one_kernel` cannot see.
    hoists = jax.config.values.get("jax_use_simplified_jaxpr_constants")
    may_abort = hoists and jax.__version_info__ < (0, 12)
    return not (may_abort or shared_out) and primitives.keys() <= WITHIN_A_KERNEL


@functools.cache
def _without_library_calls() -> dict[str, Any]:
    """Options of `lower`. JAX 0.12 calls C++ for log Γ, even within its Poisson sampler.

    One such call makes XLA run every operation of the kernel apart, several times slower.
    """
    traced = jax.jit(jax.lax.lgamma).trace(1.0)
    if "custom_call" not in traced.lower().as_text():
        return {}
    rules = tuple(
        (primitive, mlir.lower_fun(functools.partial(in_arithmetic, order=order), False))
        for order, primitive in enumerate((jax.lax.lgamma_p, jax.lax.digamma_p))
    )
    try:
        options = {"_private_parameters": mlir.LoweringParameters(override_lowering_rules=rules)}  # pyright: ignore[reportArgumentType]
        traced.lower(**options)  # pyright: ignore[reportArgumentType]
    except (AttributeError, TypeError):  # In a JAX without this option, only speed is lost.
        return {}
    return options


def compiled(marked: Callable[..., PyTree], arguments: Sequence[Any], options: Any) -> Any:
    """A function that holds a kernel, for arguments of these shapes and types."""
    lowered = jax.jit(marked).trace(*arguments).lower(**_without_library_calls())
    return lowered.compile(options | _OPTIONS)


def _first_element(value: Array) -> Array:
    is_key = jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    return jnp.ravel(jax.random.key_data(value) if is_key else value)[0].real.astype(float)


def as_one_kernel(function: Callable[..., PyTree]) -> Callable[..., tuple[PyTree, Array]]:
    """The second result must not be dropped.

    Before JAX 0.12, XLA aborts the process if such a kernel has an unused argument, so that result
    reads them all.
    """

    def marked(*arguments: PyTree) -> tuple[PyTree, Any]:
        leaves, structure = jax.tree.flatten(arguments)

        def reading_all(given: dict[int, Array]) -> tuple[PyTree, Array]:
            read = jnp.stack([jnp.zeros(()), *map(_first_element, given.values())])
            whole = [given[j] if j in given else jnp.zeros_like(a) for j, a in enumerate(leaves)]
            return function(*jax.tree.unflatten(structure, whole)), read

        results, read = jax.jit(reading_all)({j: a for j, a in enumerate(leaves) if jnp.size(a)})
        return results, set_xla_metadata(read, xla_cpu_small_call="true", inlineable="false")

    marked.__name__ = function.__name__
    return marked
