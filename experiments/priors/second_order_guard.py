"""How the limit on the steepness of `SecondOrder`'s Z changes its sizes.

A limit of 0 is the default prior. This reaches into private code, as the limit is not an option.
"""

import dataclasses

import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.common import problems as p
from mpjax._study.description import describe
from mpjax._study.engine import Segment
from mpjax._study.simulate import engines_for

LIMITS = (0.0, 0.5, 1.0, 2.0, 3.0, 10.0, np.inf)
PROBLEMS = {
    "probit slope, n = 30": p.probit(),
    "Student t₄ slope, n = 10": p.line("student_t", 10, "slope", 0.0, 1.0, 1.0),
    "Student t₄ scale, n = 10": p.line("student_t", 10, "sigma", 0.0, 1.0, 1.0),
    "gamma shape, n = 10": p.gamma_shape(10),
    "lognormal mean, n = 10": p.lognormal_mean(10),
    "Behrens–Fisher, n = 5 + 5": p.behrens_fisher((5, 5), 1.0),
}

count = d.parser(__doc__, 20_000).parse_args().replications
d.print_header(["Size (less, greater) and share fallen back", *(f"{limit:g}" for limit in LIMITS)])
for name, problem in PROBLEMS.items():
    settings = {"n": None, "x": None, "observation": None, "seed": 0, "block": None} | problem
    (engine,) = engines_for(**settings, methods=(mp.DiCiccioMartin(mp.SecondOrder()),))
    (method,), cells = engine.job.plan.methods, []
    methods = tuple(
        dataclasses.replace(
            method, prior=dataclasses.replace(method.prior, steepest=np.float64(limit))
        )
        for limit in LIMITS
    )
    engine.job = dataclasses.replace(
        engine.job, plan=dataclasses.replace(engine.job.plan, methods=methods)
    )
    description = describe([engine]) | {"methods": dict.fromkeys(map(str, LIMITS), "")}
    study = mp.Study(description, engine.run([Segment(engine.request.truths[0], 0, count)]).tallies)
    for label in study.labels:
        share = study.size(label).flags.get("fell_back", 0) / count
        cells.append(f"{d.one_sided(study, label)}; {share:.0%}")
    d.print_row([name, *cells])
print(f"\n{count:,} replicates, the same in each column.")
