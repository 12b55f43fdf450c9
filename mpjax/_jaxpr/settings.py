"""Keep JAX's global flags from changing a result."""

import contextlib
from collections.abc import Generator
from typing import Any

import jax

from .._errors import MpjaxError

_FIXED: dict[str, Any] = {
    "enable_x64": True,
    "default_matmul_precision": None,
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "disable_jit": False,
    # These change what a seed draws.
    "threefry_partitionable": True,
    "default_prng_impl": "threefry2x32",
    "high_dynamic_range_gumbel": False,
    "random_normal_mode": "low",
    "legacy_random_uniform": True,
    "accurate_erf_inv": True,
    # A failure is NaN with a status, and a limit that does not exist is infinite.
    "debug_nans": False,
    "debug_infs": False,
    # Numbered keys are made from one key's bits, which this check takes for reuse.
    "debug_key_reuse": False,
}
_FLAGS: dict[str, Any] = jax.config._value_holders  # noqa: SLF001  # pyright: ignore[reportAttributeAccessIssue]
"""Some have no public context manager, and `jax.config.update` would reach other threads."""
_IN_THIS_JAX = [(_FLAGS[f"jax_{k}"], value) for k, value in _FIXED.items() if f"jax_{k}" in _FLAGS]
_TRANSFER_GUARDS = tuple(
    f"jax_transfer_guard_{way}" for way in ("host_to_device", "device_to_device", "device_to_host")
)


@contextlib.contextmanager
def fixed_settings() -> Generator[None]:
    """For a thread or worker, which does not inherit its caller's flags. Also a decorator."""
    # Setting them all takes longer than a small fit's own code.
    changes = [flag(value) for flag, value in _IN_THIS_JAX if flag.value != value]
    if any(getattr(jax.config, name) not in (None, "allow") for name in _TRANSFER_GUARDS):
        changes.append(jax.transfer_guard("allow"))
    with contextlib.ExitStack() as stack:
        for change in changes:
            stack.enter_context(change)
        yield


@contextlib.contextmanager
def standard_settings() -> Generator[None]:
    """For the caller's own thread, where without float64 its arrays are already rounded."""
    if not jax.enable_x64.value:
        raise MpjaxError(
            "mpjax needs float64, but JAX's jax_enable_x64 has been turned off. Call "
            'jax.config.update("jax_enable_x64", True), or use `with jax.enable_x64(True):`.'
        )
    with fixed_settings():
        yield
