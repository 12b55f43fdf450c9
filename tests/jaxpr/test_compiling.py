"""However a program is compiled, it gives the numbers of plain JAX."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax.scipy import special
from numpy.testing import assert_allclose

from mpjax._jaxpr import kept_programs, one_kernel
from mpjax._jaxpr.compiling import _cpu_options, moderate, quick_jit
from mpjax._jaxpr.frozen import freeze
from mpjax._jaxpr.log_gamma import in_arithmetic
from mpjax._jaxpr.one_kernel import fits_one_kernel, primitive_counts

X = np.linspace(0.1, 0.9, 40)


def many_operations(x):
    picks, square = (7 * x).astype(int), jnp.outer(x, x)
    key = jax.random.key(1)
    return [
        *(special.gammainc(2.5, x), special.betainc(2.0, 3.0, x), special.ndtri(x), special.i0e(x)),
        *(special.zeta(2.0, x), jnp.abs(jnp.exp(1j * x) - 1), jnp.cumsum(x), jax.lax.cummax(x)),
        *(x[picks], x.at[picks].add(x), x.at[picks].max(x), jnp.argmax(x), square @ square),
        *(jnp.einsum("bi,bij->bj", square, square[:, None] * square), jnp.searchsorted(x, x / 2)),
        *(jax.random.gamma(key, x), jax.random.poisson(key, 30 * x), jnp.interp(x / 2, x, x**2)),
        jax.lax.while_loop(lambda v: v.sum() < 99, lambda v: v + jnp.tanh(v), x),
        *(jax.checkpoint(jnp.tanh)(x), jax.lax.composite(jnp.exp, "tests.wrapped")(x)),
    ]


def test_one_kernel_takes_what_a_density_may_hold():
    assert fits_one_kernel(primitive_counts(jax.jit(many_operations).trace(X).lojax.jaxpr))
    found, expected = quick_jit(moderate)(many_operations)(X), jax.jit(many_operations)(X)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)


def test_one_kernel_calls_no_library():
    """One call would make XLA run every operation apart."""
    marked = one_kernel.as_one_kernel(many_operations)
    assert "custom-call" not in one_kernel.compiled(marked, [X], _cpu_options()).as_text()


def digamma(x):
    """SciPy's own reflection loses digits beside a pole."""
    return scipy.special.psi(x + 40) - sum(1 / (x + j) for j in range(40))


@pytest.mark.parametrize(("order", "exact"), [(0, scipy.special.gammaln), (1, digamma)])
def test_log_gamma_in_arithmetic(order, exact):
    x = np.concatenate([np.geomspace(1e-300, 1e300, 601), np.linspace(-30.7, 30.7, 9999)])
    x = x[x != 0]
    assert_allclose(in_arithmetic(jnp.array(x), order=order), exact(x), rtol=1e-12, atol=2e-14)
    assert in_arithmetic(jnp.array([0.0, -3.0, np.inf]), order=0).tolist() == [np.inf] * 3


def test_arguments_may_be_unused_empty_or_keys():
    def function(x, unused, empty, key):
        return x.sum() + empty.sum(), x, 1.0

    found = quick_jit(moderate)(function)(X, np.arange(3), np.zeros(0), jax.random.key(0))
    assert_allclose([found[0], *found[1], found[2]], [20.0, *X, 1.0])


def test_a_program_that_needs_the_runtime_follows_one_of_the_same_shapes():
    run = quick_jit(moderate)(lambda function, x: function(x))
    functions = {
        jnp.negative: -X,
        lambda x: jnp.sort(-x): -X[::-1],
        lambda x: jnp.linalg.solve(jnp.diag(x), x**2): X,
        lambda x: jnp.fft.ifft(jnp.fft.fft(x)).real: X,
        lambda x: jnp.convolve(x, np.array([2.0])): 2 * X,
    }
    for function, expected in functions.items():
        assert_allclose(run(freeze("f", function, X), X), expected)


@pytest.mark.parametrize(
    "family",
    [
        lambda k: lambda x: x + (0.0, -0.0)[k - 1],
        lambda k: lambda x: x ** (k + 1),
        lambda k: lambda x: jnp.outer(x, x**2).sum(axis=k - 1),
        lambda k: lambda x: jnp.subtract(*(x, jnp.exp(x))[:: 3 - 2 * k]),
        lambda k: lambda x: jax.lax.cond(x[0] > 0, lambda: x * k, lambda: x),
        lambda k: lambda x: jax.jit(lambda v: v + k * X)(x),
    ],
)
def test_programs_are_equal_only_if_every_detail_is(family):
    first, again, other = (freeze("f", family(k), X, rewrite=False) for k in (1, 1, 2))
    assert first == again and hash(first.program) == hash(again.program)
    assert first != other


def test_only_so_many_programs_are_kept(monkeypatch, compiles):
    monkeypatch.setattr(kept_programs, "MOST_PROGRAMS", 2)
    monkeypatch.setattr(kept_programs, "_programs", OrderedDict())
    total = quick_jit(moderate)(lambda x: x.sum())

    def is_compiled_for(length):
        compiles.clear()
        assert total(np.ones(length)) == length
        return bool(compiles)

    assert [*map(is_compiled_for, (1, 2, 1, 3, 1, 2))] == [True, True, False, True, False, True]


def test_programs_are_dropped_before_the_maps_run_out(monkeypatch, tmp_path):
    cleared, programs = [], OrderedDict(old=print)
    monkeypatch.setattr(kept_programs, "_programs", programs)
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    for name, text in {"_MAPS": "a map\n" * 60, "_MAP_LIMIT": "100"}.items():
        (tmp_path / name).write_text(text)
        monkeypatch.setattr(kept_programs, name, tmp_path / name)
    assert quick_jit(moderate)(lambda x: x.sum())(X) == pytest.approx(20)
    assert cleared and "old" not in programs
