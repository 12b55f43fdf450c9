"""How the time of a study grows with its rows and parameters, and that of priors and tuning."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.speed.timing import loop_baseline, machine, seconds


def study(design: dict, methods: object) -> Callable[[int], mp.Study]:
    return lambda count: mp.simulate(**design, methods=methods, replications=count, progress=False)


def compile_seconds(run: Callable[[int], object]) -> float:
    return seconds(lambda: run(1)) - seconds(lambda: run(1))


def each(run: Callable[[int], object], count: int, rounds: int = 3) -> float:
    return float(np.median([seconds(lambda: run(count)) for _ in range(rounds)])) / count


def accuracy(count: int) -> None:
    from mpjax._study.engine import Segment
    from mpjax._study.simulate import engines_for

    methods = tuple(map(mp.DiCiccioMartin, (d.SOLUTION, d.shortcut(2 / 5))))
    settings = {"observation": None, "seed": 0, "block": None, "keep": True}
    (engine,) = engines_for(**d.LOGISTIC, methods=methods, **settings)
    replicates = [Segment(engine.request.truths[0], 0, count)]
    usual = engine.run(replicates).tallies[0].records["statistic"]
    tight = dataclasses.replace(engine.job.plan, tolerance=1e-11)
    engine.job = dataclasses.replace(engine.job, plan=tight)
    error = np.nanmax(np.abs(usual - engine.run(replicates).tallies[0].records["statistic"]))
    print(f"\nLargest error in the statistic, against a tolerance of 1e-11: {error:.1e}.")


def scaling(count: int) -> None:
    d.print_header(["Default prior", "µs per replicate", "µs per observation"])
    for n, replications in [(30, count), (30, 10 * count), (300, count // 4)]:
        run = study(d.LOGISTIC | {"n": n}, None)
        run(1)
        time = 1e6 * each(run, replications)
        d.print_row([f"n = {n}, {replications:,} replicates", f"{time:.1f}", f"{time / n:.3f}"])


def dimensions(count: int) -> None:
    d.print_header(
        ["Logistic, n = 200", "default, µs", "compile, s", "`InitialCondition`, µs", "compile, s"]
    )
    for size in (2, 5, 10, 20):
        terms, cells = [f"b{j}" for j in range(size)], []
        x = np.column_stack([np.ones(200), np.random.default_rng(0).normal(size=(200, size - 1))])
        design = {"model": mp.models.regression("binomial", terms), "interest": "b1", "x": x}
        for prior in (None, d.SOLUTION):
            run = study(design | {"truth": dict.fromkeys(terms, 0.1)}, mp.DiCiccioMartin(prior))
            compiled = compile_seconds(run)
            cells += [f"{1e6 * each(run, count // (10 * size), 1):.0f}", f"{compiled:.0f}"]
        d.print_row([f"d = {size}", *cells])


def prior(count: int) -> None:
    rng = np.random.default_rng(0)
    matching = mp.MatchingPrior(d.LOGISTIC["model"], "slope", d.SOLUTION, rng.uniform(size=30))
    points = {"intercept": rng.normal(-1, 0.8, 100_000), "slope": rng.normal(0.5, 1.4, 100_000)}
    first, second = (seconds(functools.partial(matching.log_density, points)) for _ in range(2))
    name, loop = loop_baseline()
    print(
        f"\n`MatchingPrior.log_density` on 100,000 points: {second:.1f} s, or {second / loop:,.0f}"
    )
    print(f"replicates of the {name}; compile {first - second:.0f} s.")


def tuning(count: int) -> None:
    from mpjax._study.tuning import tune

    spent: dict[str, float] = {}

    def timed(module: object, name: str) -> None:
        function = getattr(module, name)

        def wrapper(*args: object, **kwargs: object) -> object:
            results = []
            spent.setdefault(name, seconds(lambda: results.append(function(*args, **kwargs))))
            return results[0]

        setattr(module, name, wrapper)

    timed(tune, "run_study")
    timed(tune, "descend")
    design = dict(d.LOGISTIC)
    arguments = design.pop("model"), design.pop("truth")
    for _ in ("compiling", "compiled"):
        spent.clear()
        mp.tune(
            *arguments, **design, prior=d.shortcut, start=2.0, replications=count, progress=False
        )
    share = spent["descend"] / spent["run_study"]
    print(f"\n`tune`: all steps take {share:.2f} of the tracing's time.")


PARTS = {part.__name__: part for part in (accuracy, scaling, dimensions, prior, tuning)}
arguments = d.parser(__doc__, 300_000)
arguments.add_argument("--only", choices=PARTS)
options = arguments.parse_args()
print(machine())
for name, part in PARTS.items():
    if options.only in (None, name):
        part(options.replications)
