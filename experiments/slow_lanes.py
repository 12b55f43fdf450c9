"""The share of a wide block's loop steps that go to lanes which have finished already."""

import argparse

import designs as d
import jax
import numpy as np

import mpjax as mp
from mpjax._jaxpr.compiling import heavy, quick_jit
from mpjax._jaxpr.stragglers import narrowing_vmap
from mpjax._study.replicate import replicate
from mpjax._study.simulate import engines_for

arguments = argparse.ArgumentParser(description=__doc__)
arguments.add_argument("--lanes", type=int, default=2**16)
indices = np.arange(arguments.parse_args().batch_size)
methods = (mp.DiCiccioMartin(d.SOLUTION),)
(engine,) = engines_for(**d.LOGISTIC, methods=methods, observation=None, seed=0, block=None)


def measured(**options: int) -> tuple[np.ndarray, np.ndarray]:
    """The useful and the total steps, and the statistics."""
    passes = []

    def observe(working: jax.Array, batch_size: int) -> None:
        jax.debug.callback(lambda count: passes.append((int(count), batch_size)), working)

    @quick_jit(heavy)
    def run(indices: jax.Array) -> dict[str, jax.Array]:
        return narrowing_vmap(
            lambda j: replicate(engine.job, j), indices, observer=observe, **options
        )

    statistics = np.asarray(run(indices)["statistic"])
    jax.effects_barrier()
    return np.sum(passes, axis=0), statistics


runs = {
    "all wait for the slowest": measured(narrowest=len(indices)),
    "slow ones go on alone": measured(),
}
d.print_header([f"{len(indices):,} lanes", "Steps for each replicate", "Wasted"])
for label, ((useful, total), _) in runs.items():
    d.print_row([label, f"{total / len(indices):.0f}", f"{1 - useful / total:.0%}"])
gap = np.nanmax(np.abs(np.subtract(*(statistics for _, statistics in runs.values()))))
print(f"\nThe statistics differ by at most {gap:.0e}.")
