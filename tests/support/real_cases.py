"""The fits behind reference/real_data.json. Each gives a Fit and its interest."""

import functools

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from sources import shared_table

import mpjax as mp


def linear(family, y, columns, *, trials=None, censor_at=None, **options):
    design = np.column_stack([np.ones(len(y)), *columns])
    terms = [f"b{j}" for j in range(design.shape[1])]
    model = mp.models.regression(family, terms, grouped=trials is not None, **options)
    x = design if trials is None else {"design": design, "trials": trials}
    return mp.fit(model, y, x, censor_at=censor_at)


@functools.cache
def chd():
    table = shared_table("chdage")
    return mp.fit(mp.models.simple_logistic(), table.chd, table.age)


def urine():
    t = shared_table("urine")
    columns = [1000 * (t.gravity - 1), t.ph, t.osmo, t.conduct, t.urea, t.calc]
    return linear("binomial", t.r, columns), "b5"


def babies():
    t = shared_table("babies")
    days = [t.day == day for day in range(2, 19)]
    return linear("binomial", t.not_crying, [t.lull, *days], trials=t.not_crying + t.crying), "b1"


def budworm():
    t = shared_table("budworm")
    fit = linear("binomial", t.dead, [t.male, t.log2dose], trials=t.n)
    return fit, lambda p: -p["b0"] / p["b2"]


def cloth():
    t = shared_table("cloth")
    return linear("poisson", t.flaws, [np.log(t.length)]), "b1"


def leukaemia(censor_at=None):
    t = shared_table("leukaemia").query("ag == 1")
    time = np.minimum(t.time, censor_at or np.inf)
    return linear("weibull", time, [np.log10(t.wbc)], censor_at=censor_at)


def log_survival(p):
    return -jnp.exp((np.log(130) - p["b0"] - 4 * p["b1"]) / p["sigma"])


def ninth_aircraft(family):
    return linear(family, shared_table("aircondit").query("aircraft == 9").hours, [])


def both_aircraft():
    t = shared_table("aircondit")
    return linear("exponential", t.hours, [t.aircraft == 9]), lambda p: jnp.exp(p["b1"])


def darwin(family, **options):
    t = shared_table("darwin")
    return linear(family, t["cross"] - t["self"], [], **options), "b0"


def houses():
    t = shared_table("houses")
    return linear("student_t", t.price, [t.bdroom, t.floor / 1000, t.rooms, t.front], df=5)


def cost():
    t = shared_table("cost")
    model = mp.Model(
        lambda p, y, x: norm.logpdf(y, p["m"][x], p["s"][x]),
        {"m": mp.vector(mp.real, 2), "s": mp.vector(mp.positive, 2)},
        mp.real,
    )
    fit = mp.fit(model, np.log(t.cost), t.group - 1)
    return fit, lambda p: -jnp.diff(p["m"] + p["s"] ** 2 / 2)[0]


CASES = {
    "chd_slope": lambda: (chd(), "slope"),
    "chd_slope_null_0.07": lambda: (chd(), "slope"),
    "chd_ld50": lambda: (chd(), lambda p: -p["intercept"] / p["slope"]),
    "urine_urea": urine,
    "babies_lull": babies,
    "budworm_ld50_female": budworm,
    "cloth_power": cloth,
    "leuk_weibull_slope": lambda: (leukaemia(), "b1"),
    "leuk_weibull_shape": lambda: (leukaemia(), lambda p: 1 / p["sigma"]),
    "leuk_weibull_logsurv": lambda: (leukaemia(), log_survival),
    "leuk_weibull_censored_slope": lambda: (leukaemia(105.0), "b1"),
    "aircondit_gamma_shape": lambda: (ninth_aircraft("gamma"), "shape"),
    "aircondit_exp_mean": lambda: (ninth_aircraft("exponential"), lambda p: jnp.exp(p["b0"])),
    "aircondit_exp_ratio": both_aircraft,
    "darwin_normal_mean": lambda: darwin("gaussian"),
    "darwin_t3_location": lambda: darwin("student_t", df=3),
    "houses_t5_front": lambda: (houses(), "b4"),
    "houses_t5_scale": lambda: (houses(), "sigma"),
    "cost_lognormal_logratio": cost,
}
