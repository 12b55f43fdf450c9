"""Digests of the functions that a study is made of, by which a checkpoint knows its own study.

Each function is traced bare, as its author wrote it, so that its digest does not depend on how
mpjax wraps it. A trace does depend on JAX, and that of a function which mpjax supplies depends on
mpjax. So each digest records what made it, and is compared only with one of the same making.
"""

import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any, TypedDict

import jax
import numpy as np

from .._inference.methods.custom import FrozenMethod
from .._jaxpr.frozen import content_digest, freeze
from .._likelihood.censoring.base import AbstractObservation
from .._model.data import covariates
from .._numerics.keys import example_key
from .._numerics.shapes import Values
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


def _of_part(role: str, part: Any) -> Digest:
    """A tuple is a function and its arguments."""
    return _of_function(role, *part) if isinstance(part, tuple) else _of_value(part)


def _of_methods(engine: Engine, p: Values) -> Iterator[tuple[str, Digest]]:
    request, plan = engine.request, engine.job.plan
    for (label, method), bound in zip(request.methods.items(), plan.methods, strict=True):
        for name, part in method.as_written(p).items():
            if name != "the prior" or not request.for_tuning:  # Traced replicates serve every Z.
                role = f"{name} of the method {label!r}"
                yield role, _of_part(role, part)
        if isinstance(bound, FrozenMethod):  # It is traced together with our own `Fits`.
            made_by = f"jax {jax.__version__}, mpjax {_our_source()}"
            digest = Digest(sha256=content_digest(bound.function), made_by=made_by)
            yield f"the statistic of the method {label!r}", digest


def identify(engine: Engine) -> Identity:
    request, rows, key = engine.request, engine.rows, example_key()
    model, interest = request.model, request.interest
    p = model.parameters.unpack(np.zeros(len(model.parameters)))
    parts: dict[str, Any] = {
        f"the model's {name}": function and (function, *examples)
        for name, (function, examples) in model.as_written(rows).items()
    }
    parts["the model's expectation"] = list(map(int, astuple(model.expectation)))
    parts["the interest"] = (interest, p) if callable(interest) else interest
    for name, draw in (("x", request.x), ("censoring", request.observation)):
        if callable(draw):
            sized = functools.wraps(draw)(lambda key, draw=draw: _plain(draw(key, rows.n)))
            parts[f"the random {name}"] = (sized, key)
    if request.generate is not None:
        x = jax.eval_shape(lambda: request.x(key, rows.n)) if callable(request.x) else request.x
        x = x if callable(request.x) else covariates(model, x)
        parts["generate"] = (request.generate, key, p, x)
    identity = {role: _of_part(role, part) for role, part in parts.items()}
    return identity | dict(_of_methods(engine, p))


def _plain(drawn: Any) -> Any:
    return drawn.hidden() if isinstance(drawn, AbstractObservation) else drawn


def differences(old: Identity, new: Identity) -> Iterator[str]:
    for role in sorted(old.keys() & new.keys()):
        makers = {old[role]["made_by"], new[role]["made_by"]}
        if (len(makers) == 1 or "value" in makers) and old[role] != new[role]:
            yield f"{role} has changed"
