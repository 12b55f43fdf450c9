"""The compiled loop of a study: run blocks of replicates, and add them up on the device."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from .._jaxpr.compiling import heavy, moderate, quick_jit
from .._jaxpr.one_kernel import as_one_kernel
from .._status import is_failure
from .bins import PER_TAIL, bin_of
from .replicate import Job, replicates

STATUS_SLOTS = 32
"""More than there are statuses, so that a new one does not change the shape of saved counts."""

Arrays = dict[str, Any]


class Shape(NamedTuple):
    batch_size: int
    """How many replicates run at once."""
    block: int
    """How many are sorted by difficulty together."""
    capacity: int
    """How many records are kept; a multiple of `block`."""


def _no_sums(job: Job) -> Arrays:
    nulls, methods = 1 + len(job.other_nulls), len(job.plan.methods)
    sums = {
        "histogram": jnp.zeros((nulls, methods, 2 * PER_TAIL), int),
        "statuses": jnp.zeros((nulls, methods, STATUS_SLOTS), int),
    }
    if job.quantile is None:
        return sums
    return sums | {
        "interval_statuses": jnp.zeros((methods, STATUS_SLOTS), int),
        "covered": jnp.zeros(methods, int),
        "length_moments": jnp.zeros((methods, 3)),
    }


def _counted(counts: Array, slots: Array, weights: Array) -> Array:
    """Add each replicate's weight at its slot along the last axis."""
    cells = np.arange(counts.size // counts.shape[-1]).reshape(1, *counts.shape[:-1])
    flat = (cells * counts.shape[-1] + slots).ravel()
    weights = jnp.broadcast_to(weights, slots.shape).ravel().astype(int)
    return counts.ravel().at[flat].add(weights).reshape(counts.shape)


def _add(job: Job, sums: Arrays, records: Arrays, wanted: Array) -> Arrays:
    status, batch_size = records["status"], wanted[:, None, None]
    has_value = ~is_failure(status)
    bins = bin_of(jnp.where(has_value, records["statistic"], 0.0))
    added = {
        "histogram": _counted(sums["histogram"], bins, batch_size & has_value),
        "statuses": _counted(sums["statuses"], status, batch_size),
    }
    if job.quantile is None:
        return added
    status, (low, high) = records["interval_status"], jnp.moveaxis(records["limits"], 2, 0)
    found = wanted[:, None] & ~is_failure(status)
    true_value = job.system.interest.declared(job.system.interest.psi(job.truth))
    finite = found & jnp.isfinite(high - low)
    length = jnp.where(finite, high - low, 0.0)
    moments = jnp.stack([finite.astype(float), length, length**2], axis=-1)
    return added | {
        "interval_statuses": _counted(sums["interval_statuses"], status, wanted[:, None]),
        "covered": sums["covered"] + jnp.sum(found & (low <= true_value) & (true_value <= high), 0),
        "length_moments": sums["length_moments"] + jnp.sum(moments, axis=0),
    }


def _run(job: Job, bounds: Array, shape: Shape) -> tuple[Arrays, Arrays]:
    (start, stop), (batch_size, block, capacity) = bounds, shape
    run_block = jax.jit(functools.partial(replicates, batch_size=batch_size))

    def step(number: Array, state: tuple[Arrays, Arrays]) -> tuple[Arrays, Arrays]:
        indices = start + number * block + jnp.arange(block)
        records = run_block(job, jnp.minimum(indices, stop - 1))
        # The buffer has one spare block, into which everything past its capacity goes.
        place = jnp.minimum(number * block, capacity)
        kept = {
            name: jax.lax.dynamic_update_slice_in_dim(state[1][name], values, place, 0)
            for name, values in records.items()
        }
        return _add(job, state[0], records, indices < stop), kept

    shapes = run_block.eval_shape(job, jnp.arange(block))
    empty = {k: jnp.zeros((capacity + block, *v.shape[1:]), v.dtype) for k, v in shapes.items()}
    return jax.lax.fori_loop(0, -((start - stop) // block), step, (_no_sums(job), empty))


def _on_one_device(job: Job, own: Array, shape: Shape) -> tuple[Arrays, Arrays]:
    return jax.tree.map(lambda leaf: leaf[None], _run(job, own[0], shape))


def _on_each_device(run: Callable[..., Any], job: Job, bounds: Array, mesh: Mesh | None) -> Any:
    if mesh is None:
        return run(job, bounds)
    split = PartitionSpec(*mesh.axis_names)
    # diffrax's loops do not pass shard_map's check of which values vary.
    return jax.shard_map(
        run, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(job, bounds)


def run_ranges(job: Job, bounds: Array, shape: Shape, mesh: Mesh | None) -> tuple[Arrays, Arrays]:
    """For each device's (start, stop) in `bounds`: the sums, and the first `capacity` records."""
    return _on_each_device(functools.partial(_on_one_device, shape=shape), job, bounds, mesh)


compiled_kernel = quick_jit(heavy, "shape", "mesh")(run_ranges)


@quick_jit(moderate, "shape", "mesh", longest=math.inf)
def _run_ranges_as_kernels(
    job: Job, bounds: Array, shape: Shape, mesh: Mesh | None
) -> tuple[Any, Any]:
    def run(job: Job, own: Array) -> tuple[Arrays, Arrays]:
        return _on_one_device(job, own, shape)

    return _on_each_device(as_one_kernel(run), job, bounds, mesh)


def compiled_in_turn(
    job: Job, bounds: np.ndarray, shape: Shape, mesh: Mesh | None
) -> tuple[Arrays, Arrays]:
    """`run_ranges` for one lane, as one kernel on each of a CPU's devices."""
    return _run_ranges_as_kernels(job, bounds, shape, mesh)[0]
