"""How many replicates a device should run at once, and in one call."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._jaxpr.compiling import WORK_FOR_ONE_CORE
from .._jaxpr.memory import peak_bytes
from .._jaxpr.one_kernel import fits_one_kernel, length, primitive_counts
from .._jaxpr.settings import fixed_settings
from .._numerics.blocks import batch_that_fits, block_size, on_accelerator
from .._waiting import waiting
from .design import Drawn
from .replicate import Case, replicate
from .request import Bound, Request, draws_from_nodes

PROBES = 64
"""How many replicates identify a study in a checkpoint. One call holds them."""

_LONGEST_KERNEL = 30_000
"""Operations. The time to compile one kernel grows faster than its length."""
_FEW_PARAMETERS, _SMALL_PRODUCT = 7, 2**13
"""Beyond both, the information is a matrix product. JAX 0.10's library does it twice as fast."""
_LARGEST_BATCH, _TRIAL_BATCH = 2**16, 16
"""A batch waits for its slowest replicate, so one that is wider than any GPU only waits longer."""
_MOST_IN_A_CALL, _VALUES_IN_A_CALL = 2**12, 2**21


class Batching(NamedTuple):
    size: int
    """How many replicates a device runs at once."""
    capacity: int
    """How many it takes in one call; a power of two times `size`."""
    as_one_kernel: bool = False


def example_case(bound: Bound) -> Case:
    """Its shapes."""
    index, truth = np.int64(0), np.zeros(len(bound.job.system.likelihood.coordinates))
    drawn = Drawn() if bound.design is None else jax.eval_shape(bound.design.draw, index, truth)
    return jax.eval_shape(lambda case: case, Case(index, truth, np.float64(0), drawn))


def _values(bound: Bound) -> int:
    """Roughly how many one replicate works on."""
    likelihood, plan, rows = bound.job.system.likelihood, bound.job.plan, bound.problem.rows
    values = in_a_fit = rows.n * len(likelihood.coordinates)
    if plan.needs_nodes(likelihood, rows) or draws_from_nodes(bound):
        values = likelihood.values_per_data_set(rows)
    if any(method.traits.draws for method in plan.methods):
        values *= block_size(in_a_fit)  # Each replicate runs whole blocks of its own.
    return values * (max(method.traits.breadth for method in plan.methods) // 8 or 1)


def _runs_in_turn(bound: Bound, case: Case) -> bool:
    """Whether a CPU can run one replicate at a time as one kernel. Then none waits for another."""
    size = len(case.truth)
    needs_blas = size > _FEW_PARAMETERS and bound.problem.rows.n * size**2 > _SMALL_PRODUCT
    if needs_blas or _values(bound) > WORK_FOR_ONE_CORE:
        return False
    primitives = primitive_counts(replicate.trace(bound.job, case).lojax.jaxpr)
    return length(primitives) <= _LONGEST_KERNEL and fits_one_kernel(primitives)


def accelerator_batch_size(bound: Bound, device: Any, replications: int | None) -> int:
    """As many as fit, but no more than the study can use."""
    cases = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((_TRIAL_BATCH, *leaf.shape), leaf.dtype),
        example_case(bound),
    )
    trial = jax.make_jaxpr(jax.vmap(replicate, (None, 0)))(bound.job, cases)
    size = min(batch_that_fits(peak_bytes(trial) // _TRIAL_BATCH, device), _LARGEST_BATCH)
    if replications is None:
        return size
    return min(size, 1 << (-(-replications // jax.local_device_count()) - 1).bit_length())


@fixed_settings()
@waiting("compiling")
def batching(request: Request, bound: Bound) -> Batching:
    case, size = example_case(bound), request.block
    in_turn = not on_accelerator() and size in (None, 1) and _runs_in_turn(bound, case)
    if size is None and on_accelerator():
        size = accelerator_batch_size(bound, jax.local_devices()[0], request.replications)
    elif size is None:
        # Outside one kernel each operation has a cost of its own, which a batch shares.
        size = 1 if in_turn else block_size(_values(bound))
    values = sum(leaf.size for leaf in jax.tree.leaves(case))
    wanted = max(PROBES, min(_MOST_IN_A_CALL, _VALUES_IN_A_CALL // values))
    return Batching(size, size << (-(-wanted // size) - 1).bit_length(), in_turn)
