"""How many replicates a device should run at once."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._jaxpr.compiling import WORK_FOR_ONE_CORE
from .._jaxpr.memory import peak_bytes
from .._jaxpr.one_kernel import fits_one_kernel, length, primitive_counts
from .._jaxpr.settings import fixed_settings
from .._likelihood.expectation.expectations import values_per_data_set
from .._likelihood.rows import Rows
from .._numerics.blocks import batch_that_fits, block_size
from .._waiting import waiting
from .replicate import Job, replicate, replicates
from .request import draws_from_nodes

_LONGEST_KERNEL = 30_000
"""Operations. The time to compile one kernel grows faster than its length."""
_FEW_PARAMETERS, _SMALL_PRODUCT = 7, 2**13
"""Beyond both, the information is a matrix product that a library does twice as fast."""
_MOST_BROAD_LANES = 64
"""For a method that integrates: the searches at its nodes wait for the slowest lane."""
_TRIAL_LANES = 16


def _values(job: Job, rows: Rows) -> int:
    """Roughly how many one replicate works on."""
    likelihood, values = job.system.likelihood, rows.n * len(job.truth)
    if job.plan.needs_nodes(likelihood, rows) or draws_from_nodes(job):
        values = values_per_data_set(likelihood, rows)
    if any(method.draws for method in job.plan.methods):
        # Each replicate runs whole blocks of its own.
        values *= block_size(rows.n * len(job.truth))
    return values * (max(method.breadth for method in job.plan.methods) // 8 or 1)


@fixed_settings()
@waiting("compiling")
def runs_in_turn(job: Job, rows: Rows) -> bool:
    """Whether a CPU can run one replicate at a time as one kernel. Then none waits for another."""
    size = len(job.truth)
    needs_blas = size > _FEW_PARAMETERS and rows.n * size**2 > _SMALL_PRODUCT
    if needs_blas or _values(job, rows) > WORK_FOR_ONE_CORE:
        return False
    primitives = primitive_counts(replicate.trace(job, np.int64(0)).lojax.jaxpr)
    return length(primitives) <= _LONGEST_KERNEL and fits_one_kernel(primitives)


def cpu_batch_size(job: Job, rows: Rows) -> int:
    """Otherwise each operation has a cost of its own, which lanes share."""
    batch_size = block_size(_values(job, rows))
    is_broad = any(method.breadth > 1 for method in job.plan.methods)
    return min(batch_size, _MOST_BROAD_LANES) if is_broad else batch_size


def accelerator_batch_size(job: Job, device: Any, replications: int | None) -> int:
    """As many as fit, but no more than the study can use."""
    trial = jax.make_jaxpr(replicates, static_argnums=2)(
        job, jnp.arange(_TRIAL_LANES), _TRIAL_LANES
    )
    batch_size = batch_that_fits(peak_bytes(trial) // _TRIAL_LANES, device)
    if replications is None:
        return batch_size
    return min(batch_size, 1 << (-(-replications // jax.local_device_count()) - 1).bit_length())
