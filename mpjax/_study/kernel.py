"""The compiled loop of a study: run a batch of replicates at a time, on each device."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from .._jaxpr.compiling import heavy, moderate, quick_jit
from .._jaxpr.one_kernel import as_one_kernel
from .._numerics.blocks import map_the_first
from .replicate import Case, Job, replicate

Records = dict[str, Any]

_WHOLE, SPLIT = PartitionSpec(), PartitionSpec(None, "devices")


def device_mesh() -> Mesh | None:
    devices = jax.local_devices()
    return Mesh(np.array(devices), ("devices",)) if len(devices) > 1 else None


def _on_one_device(job: Job, cases: Case, count: Array, batch_size: int) -> Records:
    own = jax.tree.map(lambda leaf: leaf[:, 0], cases)
    records = map_the_first(functools.partial(replicate, job), own, count, batch_size)
    return jax.tree.map(lambda leaf: leaf[:, None], records)


def _on_each_device(run: Callable[..., Any], mesh: Mesh | None, results: Any) -> Callable[..., Any]:
    if mesh is None:
        return run
    # diffrax's loops do not pass shard_map's check of which values vary.
    return jax.shard_map(
        run, mesh=mesh, in_specs=(_WHOLE, SPLIT, _WHOLE), out_specs=results, check_vma=False
    )


@quick_jit(heavy, "batch_size", "mesh")
def run_cases(job: Job, cases: Case, count: Array, batch_size: int, mesh: Mesh | None) -> Records:
    """The records of each device's first `count` cases. Arrays begin with (cases, devices)."""
    run = functools.partial(_on_one_device, batch_size=batch_size)
    return _on_each_device(run, mesh, SPLIT)(job, cases, count)


@quick_jit(moderate, "mesh", longest=math.inf)
def run_cases_in_turn(
    job: Job, cases: Case, count: Array, mesh: Mesh | None
) -> tuple[Records, Array]:
    """`run_cases` for batches of one, through `as_one_kernel` on each of a CPU's devices."""

    def run(job: Job, cases: Case, count: Array) -> Records:
        return _on_one_device(job, cases, count, 1)

    return _on_each_device(as_one_kernel(run), mesh, (SPLIT, _WHOLE))(job, cases, count)
