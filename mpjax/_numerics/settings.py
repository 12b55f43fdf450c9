"""Keep JAX's global flags from changing a result."""

import contextlib
from collections.abc import Generator
from typing import Any

import jax

from .._errors import MpjaxError

_PINNED: tuple[tuple[Any, Any], ...] = (
    (jax.enable_x64, True),
    (jax.threefry_partitionable, True),
    (jax.default_prng_impl, "threefry2x32"),
    (jax.default_matmul_precision, None),
    (jax.numpy_rank_promotion, "allow"),
    (jax.numpy_dtype_promotion, "standard"),
    (jax.transfer_guard, "allow"),
    (jax.disable_jit, False),
    # A failure is NaN with a status, and a limit that does not exist is infinite.
    (jax.debug_nans, False),
    (jax.debug_infs, False),
    # Numbered keys are made from one key's bits, which this check takes for reuse.
    (jax.debug_key_reuse, False),
)


@contextlib.contextmanager
def pinned_settings() -> Generator[None]:
    """For a thread or worker, which does not inherit its caller's flags. Also a decorator."""
    with contextlib.ExitStack() as stack:
        for flag, value in _PINNED:
            stack.enter_context(flag(value))
        yield


@contextlib.contextmanager
def standard_settings() -> Generator[None]:
    """For the caller's own thread, where without float64 its arrays are already rounded."""
    if not jax.enable_x64.value:
        raise MpjaxError(
            "mpjax needs float64, but JAX's jax_enable_x64 has been turned off. Call "
            'jax.config.update("jax_enable_x64", True), or use `with jax.enable_x64(True):`.'
        )
    with pinned_settings():
        yield


def refuse_other_random_streams() -> None:
    """This flag changes samplers, and JAX has no public way to pin it."""
    if jax.config.values.get("jax_high_dynamic_range_gumbel"):
        raise MpjaxError(
            "JAX's jax_high_dynamic_range_gumbel changes what a seed draws. Turn it off, and pass "
            'mode="high" to jax.random.gumbel or categorical in your sampler if you need it.'
        )
