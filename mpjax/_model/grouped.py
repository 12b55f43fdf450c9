"""Regressions with random effects: meta-analysis, and mixed models."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._errors import MpjaxError
from .._jaxpr.frozen import freeze, shaped
from .._jaxpr.tracing import is_traced
from .._likelihood.domains import correlation, nonnegative
from .._likelihood.joint import JointLikelihood
from .._likelihood.parameters import Parameters
from .._likelihood.rows import Rows
from .._numerics.keys import example_key
from .._tables.formulas.terms import RandomTerm
from .definition import Definition
from .dependent.clusters import Clusters
from .dependent.intercepts import RandomIntercept
from .dependent.layout import are_distinct, layout_of
from .dependent.studies import Studies
from .expectation import MonteCarlo
from .family import KnownFamily
from .joint import Joint
from .linear import linear_model
from .model import Model, model_of

DRAWS = 1000
"""Whole data sets, for the expectations of a model that has no closed form."""

Maker = Callable[..., JointLikelihood]


@dataclass(frozen=True, kw_only=True, eq=False)
class Grouped(Joint):
    """Its covariates are those of `fixed`. With none, they are the ones that it was made for."""

    fixed: Definition
    """The model without the random effects."""
    make: Maker
    """From the fields that every likelihood has."""
    spreads: Mapping[str, float]
    """For each random effect, the size of its covariate."""
    x: PyTree = None

    def covariates(self, x: PyTree) -> PyTree:
        return self.fixed.covariates(self.x if x is None else x)

    def count(self, x: PyTree) -> int:
        lengths = {len(leaf) for leaf in jax.tree.leaves((x, self.x))}
        if len(lengths) > 1:
            raise MpjaxError(f"Mismatched lengths: x and the model's groups have {lengths} rows.")
        return lengths.pop()

    def check_response(self, y: np.ndarray, x: PyTree) -> None:
        self.fixed.check_response(y, x)

    def starting_values(self, y: np.ndarray, x: PyTree) -> dict[str, Any]:
        values = dict(self.fixed.starting_values(y, x) or {})
        spread = next(iter(list(values.values())[self.coefficients :]), 1.0)
        return values | {name: 0.7 * spread / size for name, size in self.spreads.items()}

    def likelihood(self, rows: Rows) -> JointLikelihood:
        return self.make(
            coordinates=self.parameters.coordinates,
            support=self.support,
            coefficients=self.coefficients,
            locations=tuple(range(self.coefficients)),
            is_even_at_zero=True,
            unimodal=self.unimodal,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Meta(Grouped):
    def covariates(self, x: PyTree) -> PyTree:
        x = self.x if x is None else x
        if not isinstance(x, Mapping) or np.ndim(x.get("variance")) != 1:  # pyright: ignore[reportArgumentType]
            raise MpjaxError(
                "A meta-analysis needs x, a dict of 'design' and each study's 'variance'."
            )
        if not is_traced(x["variance"]) and not np.all(x["variance"] > 0):
            raise MpjaxError("Each study's variance must be above 0.")
        rest = {name: values for name, values in x.items() if name != "variance"}
        return self.fixed.covariates(rest) | {"variance": x["variance"].astype(float)}

    def count(self, x: PyTree) -> int:
        if len(x["variance"]) != len(x["design"]):
            raise MpjaxError("Mismatched lengths: x needs one variance for each row of its design.")
        return len(x["design"])


def _model(
    kind: type[Grouped], fixed: Definition, params: Mapping[str, Any], **fields: Any
) -> Model:
    def bound(p: Mapping[str, Any], x: PyTree) -> tuple[JointLikelihood, Array, Rows]:
        rows = definition.whole_rows(definition.covariates(x), None)
        point = parameters.coordinates.unconstrain(jnp.asarray(parameters.pack(p, "p")))
        return definition.likelihood(rows), point, rows

    def log_density(p: Mapping[str, Any], y: Array, x: PyTree) -> Array:
        likelihood, point, rows = bound(p, x)
        return likelihood.value(point, y, rows)

    def sample(key: Array, p: Mapping[str, Any], x: PyTree) -> Array:
        likelihood, point, rows = bound(p, x)
        return likelihood.draw(point, rows, key)

    parameters = Parameters(params)
    known = {
        "support": fixed.support,
        "coefficients": fixed.coefficients,
        "ready_made": True,
        "unimodal": True,
    }
    definition = kind(
        parameters=parameters,
        log_density=log_density,
        sample=sample,
        fixed=fixed,
        **known,
        **fields,
    )
    return model_of(definition)


def meta_model(gaussian: KnownFamily, terms: Sequence[str], x: PyTree = None) -> Model:
    fixed = linear_model(
        dataclasses.replace(gaussian, params={"tau": gaussian.params["sigma"]}), terms
    ).definition
    *_, name = params = dict(fixed.parameters.declared)
    return _model(Meta, fixed, params | {name: nonnegative}, make=Studies, spreads={name: 1.0}, x=x)  # pyright: ignore[reportArgumentType]


def _random_intercept(family: KnownFamily, cluster: np.ndarray, **fields: Any) -> JointLikelihood:
    def p(trials: Array) -> dict[str, Array]:
        return {"trials": trials} if family.grouped else {}

    def density(y: Array, eta: Array, trials: Array) -> Array:
        return shaped("log_density", family.log_density(y, eta, p(trials)))

    def information(eta: Array, trials: Array) -> Array:
        if family.information is not None:
            return family.information(eta, p(trials))[0, 0]
        return -jax.grad(jax.grad(density, 1), 1)(jnp.zeros(()), eta, trials)

    def sample(key: Array, eta: Array, trials: Array) -> Array:
        assert family.sample is not None
        return shaped("sample", family.sample(key, eta, p(trials)))

    number = np.zeros(())
    fields |= {"sampler": freeze("sample", sample, example_key(), number, number)}
    return RandomIntercept(
        **fields | {"draws": DRAWS, "expectation_seed": np.int64(0)},
        row_density=freeze("log_density", density, number, number, number),
        row_information=freeze("information", information, number, number),
        cluster=cluster,
        groups=int(cluster.max()) + 1,
    )


def mixed_model(
    family: KnownFamily, terms: Sequence[str], random: Sequence[RandomTerm], x: PyTree
) -> Model:
    """The family is gaussian, or has no parameter beside the coefficients."""
    fixed = linear_model(family, terms).definition
    params, spreads = dict(fixed.parameters.declared), {}
    for _, names, effects in random:
        if taken := set(names) & set(params):
            raise MpjaxError(
                f"Two parameters would be named {taken.pop()!r}. Remove one of their terms."
            )
        params |= dict(zip(names, (nonnegative, nonnegative, correlation), strict=False))
        spreads |= dict(zip(names, np.sqrt(np.mean(effects.columns**2, axis=0)), strict=False))
    if not family.params:
        make = functools.partial(_random_intercept, family, random[0].effects.group)
        return _model(
            Grouped, fixed, params, make=make, spreads=spreads, x=x, expectation=MonteCarlo(DRAWS)
        )
    layout = layout_of([term.effects for term in random])
    effects = [(term.effects.group.max() + 1) * len(term.names[:2]) for term in random]
    if max(effects) >= len(layout.cluster) or not are_distinct(layout):
        raise MpjaxError(
            f"The data cannot tell {', '.join(spreads)} and sigma apart. Each group needs more "
            "rows than random effects, and no two terms may have the same groups."
        )
    return _model(
        Grouped,
        fixed,
        params,
        make=functools.partial(Clusters, layout=layout),
        spreads=spreads,
        x=x,
    )  # pyright: ignore[reportArgumentType]
