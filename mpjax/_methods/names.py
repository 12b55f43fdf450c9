"""The methods that users choose from, and the plan that compiled code makes of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np

from .._arguments import one_of, whole_number
from .._errors import MpjaxError, unknown_name
from .._expectation.expectations import has_formula
from .._likelihood.likelihood import Likelihood, Rows
from .._parameters.parameters import Parameters
from .._priors.initial import PriorLike, SecondOrder, bind_prior
from .._priors.interest import Target
from .._priors.routes import Prior, Route
from .._tracing.frozen import fingerprint


@dataclass(frozen=True)
class Wald:
    """The estimate's distance from the null in standard errors, on the interest's own scale."""


@dataclass(frozen=True)
class SignedRoot:
    """R, the signed root of the likelihood ratio statistic. Its intervals are the profile's."""


@dataclass(frozen=True)
class DiCiccioMartin:
    """DiCiccio and Martin's (1993) tail approximation, under a matching prior. The default.

    Args:
        prior: `InitialCondition`, `InitialCurve`, `ForwardShortcut`, `ClosedForm` or
            `SecondOrder`. None is the matching prior that is flat, in unconstrained coordinates,
            where the interest equals its estimate.
        tail: "bn" for Barndorff-Nielsen's format, or "lr" for Lugannani and Rice's.
    """

    prior: PriorLike = None
    tail: Literal["bn", "lr"] = "bn"

    def __post_init__(self) -> None:
        one_of("tail", self.tail, ("bn", "lr"))


@dataclass(frozen=True)
class RStar:
    """The modified signed root r*, in Skovgaard's (1996) form.

    It is third-order accurate in full exponential families, and second-order elsewhere.
    """


@dataclass(frozen=True)
class Bootstrap:
    """The parametric bootstrap of R at the constrained fit (DiCiccio, Martin and Stern, 2001).

    Ties count half. No one-sided p-value is below 0.5 / (replications + 1).

    Args:
        replications: How many data sets to draw for each null value.
        seed: Fixes the draws.
    """

    replications: int = 9999
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number("replications", self.replications, least=19)
        whole_number("seed", self.seed, least=0)


Method = Wald | SignedRoot | DiCiccioMartin | RStar | Bootstrap
MethodLike = Method | str | None
Methods = Mapping[str, MethodLike] | Sequence[MethodLike] | MethodLike

NAMED: dict[str, Method] = {
    "matching": DiCiccioMartin(),
    "matching-lr": DiCiccioMartin(tail="lr"),
    "second-order": DiCiccioMartin(SecondOrder()),
    "wald": Wald(),
    "signed-root": SignedRoot(),
    "rstar": RStar(),
    "bootstrap": Bootstrap(),
}


def as_method(method: MethodLike) -> Method:
    if method is None:
        return DiCiccioMartin()
    if isinstance(method, str):
        if method not in NAMED:
            raise unknown_name("method", method, NAMED)
        return NAMED[method]
    if isinstance(method, Method):
        return method
    if isinstance(method, PriorLike):
        raise MpjaxError(
            f"That is a prior. Use DiCiccioMartin(prior={type(method).__name__}(...))."
        )
    if isinstance(method, list | tuple | Mapping):
        raise MpjaxError("Give one method here. summary() shows several side by side.")
    raise MpjaxError(
        "method must be DiCiccioMartin(), Wald(), SignedRoot(), RStar(), Bootstrap() or one of "
        f"{list(NAMED)}, not {method!r}."
    )


def label(method: Method) -> str:
    if isinstance(method, Bootstrap):
        return "bootstrap"
    if not isinstance(method, DiCiccioMartin):
        return next(name for name, known in NAMED.items() if known == method)
    suffix = "-lr" if method.tail == "lr" else ""
    if method.prior is None or isinstance(method.prior, SecondOrder):
        return ("matching" if method.prior is None else "second-order") + suffix
    return f"matching{suffix} ({type(method.prior).__name__})"


def labelled(methods: Methods) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        pairs = [(name, as_method(method)) for name, method in methods.items()]
    else:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        pairs = [(label(method), method) for method in map(as_method, listed)]  # pyright: ignore[reportArgumentType]
    if not pairs or not all(isinstance(name, str) for name, _ in pairs):
        raise MpjaxError("methods must hold one or more methods, with text for labels.")
    if len(dict(pairs)) < len(pairs):
        raise MpjaxError("Two methods have the same name. Give a dict from labels to methods.")
    return dict(pairs)


class Recipe(eqx.Module):
    """One method, for compiled code."""

    kind: Literal["wald", "root", "bn", "lr", "rstar", "bootstrap"] = eqx.field(static=True)
    prior: Prior | None = None
    route: int = eqx.field(static=True, default=-1)
    """Its place among the plan's routes."""
    seed: Any = None
    replications: int = eqx.field(static=True, default=0)


class Plan(eqx.Module):
    """Methods to apply to the same fits, and the distinct routes of their priors."""

    recipes: tuple[Recipe, ...]
    routes: tuple[Route, ...]
    tolerance: Any = 1e-7
    """Of the ODE solver."""

    def only(self, index: int) -> "Plan":
        recipe = self.recipes[index]
        if recipe.prior is None:
            return Plan((recipe,), (), self.tolerance)
        return Plan((Recipe(recipe.kind, recipe.prior, 0),), (recipe.prior.route,), self.tolerance)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        """Whether any expectation or draw will be made from the density."""
        kinds = {recipe.kind for recipe in self.recipes}
        if "bootstrap" in kinds and likelihood.sampler is None:
            return True
        if likelihood.structure == "canonical":
            return False
        if "rstar" in kinds or any(r.prior and r.prior.second_order for r in self.recipes):
            return True
        integrates = any(route.needs_expectations for route in self.routes)
        return integrates and not has_formula(likelihood, rows)


def make_plan(
    parameters: Parameters, likelihood: Likelihood, target: Target, methods: Sequence[Method]
) -> Plan:
    recipes: list[Recipe] = []
    routes: dict[Any, Route] = {}
    for method in methods:
        if isinstance(method, DiCiccioMartin):
            prior = bind_prior(parameters, likelihood, target, method.prior)
            key = fingerprint(prior.route), jax.tree.structure(prior.route)
            routes.setdefault(key, prior.route)
            recipes.append(Recipe(method.tail, prior, list(routes).index(key)))
        elif isinstance(method, Bootstrap):
            count = int(method.replications)
            recipes.append(Recipe("bootstrap", seed=np.int64(method.seed), replications=count))
        elif isinstance(method, RStar):
            recipes.append(Recipe("rstar"))
        else:
            recipes.append(Recipe("wald" if isinstance(method, Wald) else "root"))
    return Plan(tuple(recipes), tuple(routes.values()))


def check_resolvable(method: Method, tail_probability: float) -> None:
    """A bootstrap cannot place a limit beyond its most extreme replicates."""
    needed = int(np.ceil(5 / min(tail_probability, 1 - tail_probability) - 1e-6)) - 1
    if isinstance(method, Bootstrap) and method.replications < needed:
        raise MpjaxError(f"A limit at this level needs Bootstrap(replications={needed}) or more.")
