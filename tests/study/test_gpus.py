"""What can be checked for a GPU without one."""

import functools
import os
import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from jax.scipy import stats

import mpjax as mp
from mpjax._api import gpu_check as _gpu_check
from mpjax._api.cli import main
from mpjax._inference.methods.names import NAMED
from mpjax._jaxpr.frozen import freeze
from mpjax._jaxpr.memory import peak_bytes
from mpjax._model.data import make_rows
from mpjax._model.families import NAMES
from mpjax._priors.interest import bind_interest
from mpjax._priors.learned import Learned
from mpjax._priors.matching_equation import System, field
from mpjax._priors.validation import Validation
from mpjax._study.batch_size import accelerator_batch_size, example_case
from mpjax._study.design import draw_each
from mpjax._study.driver import Driver
from mpjax._study.engine import Finished, Segment
from mpjax._study.kernel import run_cases
from mpjax._study.learning.family import Family, flat_values
from mpjax._study.learning.ladders import no_margins, with_slopes
from mpjax._study.learning.rates import row_sums
from mpjax._study.learning.training import Linearised, whitened_minimum
from mpjax._study.request import Request, bind
from mpjax._study.simulate import engines_for
from mpjax._study.tally import Tally
from mpjax._study.tuning import descent
from mpjax._study.tuning.objective import Objective
from mpjax._study.tuning.reweighting import Sample

X = np.linspace(0.1, 1, 8)


class Gpu:
    platform = "gpu"

    def __init__(self, size):
        self.memory_stats = lambda: {"bytes_limit": size, "bytes_in_use": 0}


def for_cuda(function, *args):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*args).mlir_module()


def assert_lowers_for_cuda(function, *args):
    module = for_cuda(function, *args)
    assert "stablehlo.while" in module
    assert "callback" not in module and "outfeed" not in module


def assert_the_kernel_lowers(bound, batch_size=64):
    def batch_of(leaf):
        return jax.ShapeDtypeStruct((batch_size, 1, *leaf.shape), leaf.dtype)

    cases, count = jax.tree.map(batch_of, example_case(bound)), np.int64(10)
    assert_lowers_for_cuda(lambda *a: run_cases(bound.job, *a, batch_size, None), cases, count)
    if bound.design is not None:
        drawing = functools.partial(draw_each, bound.design)
        assert_lowers_for_cuda(drawing, cases.index, cases.truth, count)


def study_of(model, methods=("matching",), interest=None, n=8, **options):
    """With no audit, which would compile for the CPU."""
    names = model.definition.parameters.names
    truths = np.full((1, len(names)), 0.3)
    return bind(Request.of(model, interest or names[0], methods, truths=truths, n=n, **options))


def test_the_study_kernel_lowers_for_cuda():
    methods = (mp.DiCiccioMartin(mp.SecondOrder()), mp.RStar(), mp.Bootstrap(99))
    x = {"x": lambda key, n: jax.random.uniform(key, (n,))}
    assert_the_kernel_lowers(study_of(textbook.logistic, methods, **x))


@pytest.mark.exhaustive
@pytest.mark.long
def test_every_method_lowers_for_cuda():
    """One that does not suit a logistic regression must suit a meta-analysis."""
    refused = []
    for name in NAMED:
        try:
            study_of(textbook.logistic, [name], x=X)
        except mp.MpjaxError:
            refused.append(name)
    suited = [name for name in NAMED if name not in refused]
    assert_the_kernel_lowers(study_of(textbook.logistic, suited, x=X))
    studies = {"design": np.ones((len(X), 1)), "variance": X}
    assert_the_kernel_lowers(study_of(mp.models.regression("meta", ["b"]), refused, x=studies))


@pytest.mark.exhaustive
@pytest.mark.parametrize("family", NAMES)
def test_every_family_lowers_for_cuda(family):
    definition = mp.models.regression(family, ["b"]).definition
    column = {"beta_binomial": {"trials": 5 + 0 * X}, "meta": {"variance": X}}.get(family, {})
    rows = make_rows(definition, {"design": X[:, None]} | column)
    likelihood = definition.bind(rows, sampler=True)
    system = System(likelihood, rows, bind_interest(definition.parameters, "b").interest)

    def parts(point):
        y = likelihood.draw(point, rows, jax.random.key(0))
        return likelihood.observed(point, y, rows), field(system, point).divergence

    assert "callback" not in for_cuda(parts, np.ones(len(definition.parameters)))


def _normal(p, y, x):
    return jnp.sum(stats.norm.logpdf(y, p["m"]))


def _normal_draw(key, p, x):
    return p["m"] + jax.random.normal(key, (len(X),))


def _mixed(family):
    table = {"y": [1, 3, 9, 7, 4, 2, 12, 15], "g": list("aabbccdd")}
    return mp.regress("y ~ 1 + (1 | g)", table, family).model


_WEIBULL = textbook.weibull.definition.parameters
LEARNED = Learned(
    flat_values(2, 1),
    _WEIBULL.names,
    _WEIBULL.coordinates.ranges,
    _WEIBULL.names,
    False,
    Validation(np.ones(2), np.ones(5), np.eye(2), np.eye(2)),
)
KINDS = {
    "censored": lambda: study_of(textbook.weibull, observation=mp.RightCensoring(2.0)),
    "a vector": lambda: study_of(mp.Model(_normal, {"m": mp.real}, (mp.real, mp.real))),
    "Monte Carlo": lambda: study_of(
        mp.Model(
            _normal,
            {"m": mp.real},
            (mp.real,) * len(X),
            sample=_normal_draw,
            expectation=mp.MonteCarlo(100),
        )
    ),
    "penalised": lambda: study_of(textbook.logistic, ["signed-root"], x=X, penalty="jeffreys"),
    "Gaussian": lambda: study_of(
        mp.Model.gaussian(
            lambda p, x: p["m"] * x,
            lambda p, x: jnp.eye(len(x)) + p["tau"] ** 2,
            {"m": mp.real, "tau": mp.nonnegative},
        ),
        x=X,
    ),
    "mixed": lambda: study_of(_mixed("gaussian"), ["auto", "rstar"], n=None),
    "mixed counts": lambda: study_of(_mixed("poisson"), ["auto"], n=None),
    "joint test": lambda: study_of(textbook.weibull, "bartlett", ["k", "lam"], may_be_joint=True),
    "intervals, padded": lambda: study_of(textbook.weibull, level=0.9, length=12),
    "generated": lambda: study_of(
        textbook.weibull, ["wald"], generate=lambda key, p, x: jax.random.exponential(key, X.shape)
    ),
    "learned": lambda: study_of(textbook.weibull, [mp.DiCiccioMartin(LEARNED)]),
    "tracing": lambda: study_of(textbook.weibull, for_tuning=True),
    "tracing a posterior": lambda: study_of(textbook.weibull, ["posterior"], for_tuning=True),
    "joint": lambda: study_of(mp.Model.joint(_normal, {"m": mp.real}, _normal_draw)),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_every_kind_of_model_lowers_for_cuda(kind):
    assert_the_kernel_lowers(KINDS[kind]())


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_table_and_its_nodes_lower_for_cuda():
    design = {"x": None, "observation": None, "block": None, "seed": 0, "interest": "k"}
    truth, methods = {"k": 1.0, "lam": 1.0}, (mp.DiCiccioMartin(),)
    (engine,) = engines_for(textbook.weibull, truth, 8, methods=methods, **design)
    assert engine.job.system.likelihood.table is not None
    assert_the_kernel_lowers(bind(engine.request), batch_size=4096)


def test_the_prior_lowers_for_cuda():
    prior = mp.MatchingPrior(textbook.weibull, "k", mp.InitialCondition(1.0))
    assert_lowers_for_cuda(prior.log_density, {"k": np.ones(5), "lam": np.ones(5)})


def test_the_tuning_step_lowers_for_cuda():
    q, flat, feet = np.ones(1), np.ones((1, 64)), np.ones((1, 64, 2))
    values = freeze("Z", lambda q, foot, _: q[0] * foot[1], q, np.ones(2), np.ones(2))
    goal = Objective(values, 0.05, "size", "two-sided", False, "bn")
    state = descent.initial_state(descent.LBFGS, q)
    sample = Sample(flat, flat, feet, feet, feet, flat > 0)
    assert_lowers_for_cuda(lambda at: descent.step(goal, at, state, sample, descent.LBFGS)[0], q)


@pytest.mark.parametrize("draws", [(), (16,)])
def test_the_steps_of_learning_lower_for_cuda(draws):
    family, flat = Family(np.eye(2), np.eye(2), np.zeros(2)), np.ones((4, 64))
    q, feet = np.zeros(family.size), np.ones((4, 64, *draws, 2))
    rows = Sample(
        flat, flat, feet, feet, flat, flat > 0, np.ones((4, 64, 2, 16)) if draws else None
    )
    assert_lowers_for_cuda(lambda at: row_sums(family, at, rows, np.ones(6)), q)
    assert "callback" not in for_cuda(with_slopes, family, q, rows)
    if draws:
        cells, margins = np.ones((3, 6)), no_margins(len(q))
        model = Linearised(cells, np.ones((3, 6, len(q))), cells, q[0], q, margins, "length")
        assert_lowers_for_cuda(whitened_minimum, model, q, *[np.eye(len(q))] * 3)


def test_a_worker_with_a_wide_batch_gets_whole_batches():
    """As from a client with a CPU. One replicate takes such a worker as long as a batch."""
    sizes, engine = [], types.SimpleNamespace(unit=1)

    def submit(segments):
        sizes.append(segments[0].size)
        finished = Finished([Tally(segments[0].size)], 10.0, 4096)
        return types.SimpleNamespace(result=lambda: finished)

    with Driver(None, progress=False) as driver:
        driver._executor.submitter = lambda _: submit
        (tally,) = driver.tallies(engine, [Segment(X, 0, 10**7)])
    assert tally.replications == sum(sizes) == 10**7 and np.median(sizes) == 4096


def test_a_gpus_batch_follows_the_program_and_the_study():
    short, long = (study_of(textbook.normal, ["wald"], n=n) for n in (10, 1000))
    batch_size = accelerator_batch_size(short, Gpu(2**28), None)
    assert batch_size > 16 * accelerator_batch_size(long, Gpu(2**28), None)
    assert accelerator_batch_size(short, Gpu(2**30), None) == 4 * batch_size
    assert accelerator_batch_size(short, Gpu(2**50), None) == 2**16
    assert accelerator_batch_size(short, Gpu(2**34), 1000) == 1024


def test_peak_memory_counts_what_is_alive_together():
    def chain(x):
        return jnp.sum(jnp.exp(jnp.sin(jnp.cos(x))))

    assert peak_bytes(jax.make_jaxpr(chain)(np.zeros(1000))) == 2 * 8 * 1000


@pytest.mark.exhaustive
@pytest.mark.long
def test_the_paths_for_a_gpu_give_the_cpus_results():
    """The check runs its other side with the paths for a CPU."""
    names = ["logistic, ODE", "size_map"]
    code = f"from mpjax._api.gpu_check import check; assert check(5000, {names})"
    settings = os.environ | {"MPJAX_PATHS": "accelerator"}
    ended = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, text=True
    )
    assert ended.stdout.count("agrees; speed-up") == 2, ended.stdout + ended.stderr
    assert "6 numbers differ by at most 0.0e+00" in ended.stdout


def test_the_check_of_a_device_sees_a_difference():
    cpu = _gpu_check.Run(X, np.zeros(len(X)), 2.0)
    assert _gpu_check.comparison("", cpu._replace(statistics=X + 1e-7), cpu)[1]
    assert not _gpu_check.comparison("", cpu._replace(statistics=X + 1e-4), cpu)[1]
    assert not _gpu_check.comparison("", cpu._replace(statuses=X.round()), cpu)[1]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_the_command_says_when_there_is_no_gpu(capsys):
    assert main(["check-gpu"]) == 2
    assert "JAX sees no GPU" in capsys.readouterr().err
