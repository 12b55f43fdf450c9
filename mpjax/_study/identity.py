"""Digests of the functions that a study is made of, by which a checkpoint knows its own study.

Each function is traced bare, as its author wrote it, so that its digest does not depend on how
mpjax wraps it. A trace does depend on JAX, and that of a function which mpjax supplies depends on
mpjax. So each digest records what made it, and is compared only with one of the same making.
"""

import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypedDict

import jax
import numpy as np

from .._methods.names import DiCiccioMartin
from .._numerics.keys import example_key
from .._priors.initial import InitialCurve, takes_estimate
from .._tracing.frozen import content_digest, freeze
from .engine import Engine


class Digest(TypedDict):
    sha256: str
    made_by: str


Identity = dict[str, Digest]
"""By the words that name each part in a refusal."""


@functools.cache
def _our_source() -> str:
    """Finer than the version, which work between releases shares."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _of_function(role: str, function: Callable[..., Any], *examples: Any) -> Digest:
    made_by = f"jax {jax.__version__}"
    module = getattr(function, "__module__", None) or ""
    if module.startswith("mpjax."):
        made_by += f", mpjax {_our_source()}"
    if module == "mpjax._model.distributions":
        made_by += f", numpyro {sys.modules['numpyro'].__version__}"
    traced = freeze(role, function, *examples, rewrite=False)
    return Digest(sha256=content_digest(traced), made_by=made_by)


def _of_value(value: Any) -> Digest:
    return Digest(sha256=hashlib.sha256(repr(value).encode()).hexdigest(), made_by="value")


def _of_priors(
    engine: Engine, labels: list[str], p: dict[str, Any]
) -> Iterator[tuple[str, Digest]]:
    for label, method in zip(labels, engine.request.methods, strict=True):
        prior, argument = method.prior if isinstance(method, DiCiccioMartin) else None, p
        if isinstance(prior, InitialCurve):
            argument = np.zeros(len(engine.request.truth) - 1).squeeze()
            role = f"the curve of the method {label!r}"
            yield role, _of_function(role, prior.curve, argument)
            yield f"the start of {role}", _of_value(np.asarray(prior.start, dtype=float).tolist())
        if not engine.request.for_tuning:  # The traced replicates serve every Z.
            role, height = f"the prior of the method {label!r}", getattr(prior, "log_density", None)
            estimate = [p] if height and takes_estimate(height) else []
            yield role, _of_function(role, height, argument, *estimate) if height else _NOTHING


_NOTHING = _of_value(None)


def identify(engine: Engine, labels: list[str]) -> Identity:
    request, rows = engine.request, engine.rows
    p, functions, expectation = request.model._as_written(rows)
    identity = {"the model's expectation": _of_value(expectation)}
    for name, (function, examples) in functions.items():
        role = f"the model's {name}"
        identity[role] = _of_function(role, function, *examples) if function else _NOTHING
    for name, draw in (("x", request.x), ("censor_at", request.censor_at)):
        if callable(draw):
            sized = functools.wraps(draw)(lambda key, draw=draw: draw(key, rows.n))
            identity[f"the random {name}"] = _of_function(name, sized, example_key())
    interest = request.interest
    identity["the interest"] = (
        _of_function("the interest", interest, p) if callable(interest) else _of_value(interest)
    )
    return identity | dict(_of_priors(engine, labels, p))


def differences(old: Identity, new: Identity) -> Iterator[str]:
    for role in sorted(old.keys() & new.keys()):
        makers = {old[role]["made_by"], new[role]["made_by"]}
        if (len(makers) == 1 or "value" in makers) and old[role] != new[role]:
            yield f"{role} has changed"
