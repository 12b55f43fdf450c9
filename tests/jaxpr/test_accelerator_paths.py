"""The code for an accelerator, run on a CPU beside the CPU's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpjax._jaxpr.compiling import heavy, moderate, quick_jit
from mpjax._jaxpr.conditionals import if_any, map_where
from mpjax._numerics.blocks import batch_that_fits, block_size, on_accelerator

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
X = np.linspace(0.1, 1, 10)


@pytest.fixture(params=["cpu", "accelerator"])
def accelerator(request, monkeypatch):
    """JAX keeps traces, so a test under this calls only functions that it defines itself."""
    monkeypatch.setenv("MPJAX_PATHS", request.param)
    return request.param == "accelerator"


def for_cuda(function, *args):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*args).mlir_module()


def test_light_work_moves_to_the_cpu_unless_the_user_chose(accelerator):
    def paths(work, x=X):
        return bool(quick_jit(work)(lambda x: x[0] * on_accelerator())(x))

    assert not paths(moderate)
    assert paths(heavy) == accelerator
    assert paths(moderate, jax.device_put(X, jax.devices()[0])) == accelerator
    with jax.default_device(jax.devices()[0]):
        assert not paths(heavy)


def test_a_program_is_kept_for_each_choice_of_device(accelerator):
    paths = quick_jit(moderate)(lambda x: x[0] * on_accelerator())
    assert not paths(jnp.asarray(X)) and not paths(X).committed
    assert bool(paths(jax.device_put(X, jax.devices()[0]))) == accelerator


def test_without_a_cpu_light_work_stays_on_the_accelerator(monkeypatch):
    def no_cpu(backend):
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setenv("MPJAX_PATHS", "accelerator")
    monkeypatch.setattr(jax, "local_devices", no_cpu)
    assert quick_jit(moderate)(lambda x: x[0] * on_accelerator())(X)


def test_an_accelerators_block_follows_its_memory(accelerator):
    class Gpu:
        def memory_stats(self):
            return {"bytes_limit": 2**34, "bytes_in_use": 2**33}

    assert batch_that_fits(1000, Gpu()) == 2**21
    assert block_size(64) == (2**15 if accelerator else 128)


def test_work_that_nothing_in_a_wide_batch_needs_is_skipped(accelerator):
    def one(value):
        # Within a loop of uneven length, as in a search.
        def step(_, total):
            return total + if_any(value < 0, lambda: jnp.sin(value))

        return jax.lax.fori_loop(0, value.astype(int) % 3, step, 0.0)

    values = np.arange(1.0, 4097)
    assert "stablehlo.case" in for_cuda(jax.vmap(one), values)
    assert not jax.vmap(one)(values).any()
    values[0] = -2
    assert_allclose(jax.vmap(one)(values), values % 3 * np.sin(values), atol=1e-14)


def test_rows_that_need_work_get_it(accelerator):
    def logs(x):
        return map_where(x > 0.5, lambda one: jnp.log(one - 0.5), (x,), -x, at_once=4)

    batch = np.stack([X, X[::-1]]) + 0.01
    expected = np.where(batch > 0.5, np.log(np.abs(batch - 0.5)), -batch)
    assert_allclose(jax.vmap(logs)(batch), expected, rtol=1e-14)
    module = for_cuda(jax.vmap(logs), batch)
    assert ("stablehlo.case" in module) != accelerator
    assert ("tensor<2x4xf64>" in module) == accelerator
