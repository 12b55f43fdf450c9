"""What a study was of, as plain data that can be saved and compared."""

import hashlib
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NotRequired, TypedDict

import jax
import numpy as np

from .. import __version__
from .._arguments import ALTERNATIVES, Alternative
from .._likelihood.censoring.arrays import Censoring
from .._priors.interest import bind_interest
from .engine import Engine
from .joint import Joint
from .request import Request

Settings = list[tuple[Engine, np.ndarray]]
"""Each with one of its truths."""


class Setting(TypedDict):
    n: int
    truth: dict[str, float]
    value: float
    """Of the interest."""


class Description(TypedDict):
    model: str
    interest: str
    x: str
    censor_at: str
    methods: dict[str, str]
    settings: list[Setting]
    nulls: list[float]
    level: float | None
    seed: int
    keep: bool
    for_tuning: bool
    versions: dict[str, str]
    df: NotRequired[int]
    """Of a joint test."""
    nonnegative: NotRequired[bool]
    """Whether the interest is a parameter that may be 0, where its test has only one side."""
    size_map: NotRequired[dict[str, Any]]
    """Its region, level and standard error."""


def _data(given: Any, checked: Any) -> str:
    if given is None or callable(given):
        return "none" if given is None else "random"
    leaves = [np.asarray(leaf, dtype="<f8").tobytes() for leaf in jax.tree.leaves(checked)]
    return "fixed, sha256 " + hashlib.sha256(b"".join(leaves)).hexdigest()[:16]


def _model(request: Request) -> str:
    text = f"parameters {request.model.parameters.declared}, support {request.model.support}"
    text += f", penalty {request.penalty}" * (request.penalty is not None)
    return text + ", data from generate" * (request.generate is not None)


def _censoring(given: Any, censoring: Censoring | None) -> str:
    """The ends' values do not say which of them are open."""
    pairs = censoring.intervals if censoring else ()
    form = " ".join(f"({'' if a is None else 'a'},{'' if b is None else 'b'})" for a, b in pairs)
    return _data(given, censoring) + ("" if form in ("", "(a,)") else f", hidden in {form}")


def rounded(value: Any) -> float:
    """Twelve digits hide the rounding of the trip through unconstrained coordinates."""
    return float(f"{float(value):.12g}")


_true_value = jax.jit(lambda interest, point: interest.declared(interest.psi(point)))


def _setting(engine: Engine, truth: np.ndarray) -> Setting:
    parameters, system = engine.request.model.parameters, engine.job.system
    values = map(rounded, parameters.coordinates.constrain(truth, np))
    value = _true_value(system.interest, system.likelihood.coordinates.from_plain(truth))
    named = dict(zip(parameters.names, values, strict=True))
    return Setting(n=engine.rows.n, truth=named, value=rounded(value))


def settings_of(engines: Sequence[Engine]) -> Settings:
    return [(engine, truth) for engine in engines for truth in engine.request.truths]


def describe(engines: Sequence[Engine]) -> Description:
    request, rows, target = engines[0].request, engines[0].rows, engines[0].problem.target
    versions = {name: metadata.version(name) for name in ("jax", "jaxlib", "diffrax", "numpy")}
    description = Description(
        model=_model(request),
        interest=target.name,
        nonnegative=target.is_at_zero(0.0),
        x=_data(request.x, rows.x),
        censor_at=_censoring(request.observation, rows.censoring),
        methods={label: method.description for label, method in request.methods.items()},
        settings=[_setting(*each) for each in settings_of(engines)],
        nulls=list(request.nulls),
        level=request.level,
        seed=request.seed,
        keep=request.keep,
        for_tuning=request.for_tuning,
        versions={"mpjax": __version__, "python": platform.python_version(), **versions},
    )
    if isinstance(first := next(iter(request.methods.values())), Joint):
        names = [bind_interest(request.model.parameters, each).name for each in first.interests]
        description["interest"], description["df"] = ", ".join(names), len(names)
    return description


def alternatives_of(description: Description) -> tuple[Alternative, ...]:
    """A joint test has no sides."""
    return ("two-sided",) if "df" in description else ALTERNATIVES


def setting_name(setting: Setting) -> str:
    truth = (f"{name} = {value:.6g}" for name, value in setting["truth"].items())
    return ", ".join([f"n = {setting['n']}", *truth])
