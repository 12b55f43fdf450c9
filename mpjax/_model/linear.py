"""Regression models: one linear predictor, and the parameters that all rows share."""

import functools
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._errors import MpjaxError, unknown_name
from .._jaxpr.tracing import eagerly, is_traced
from .._likelihood.domains import Range, Vector, positive, real
from .._likelihood.likelihood import Likelihood
from .._likelihood.parameters import Parameters
from .._likelihood.rows import Rows
from .._numerics.keys import example_key
from .._numerics.linalg import TINY
from .._numerics.shapes import Scalar
from .definition import Definition, Formula
from .family import KnownFamily
from .model import Model, model_of

_TRACES: "weakref.WeakKeyDictionary[KnownFamily, dict[Any, Likelihood]]" = (
    weakref.WeakKeyDictionary()
)


def _trials(x: PyTree) -> Any:
    return x.get("trials", 1.0) if isinstance(x, Mapping) else 1.0


def _design(x: PyTree) -> tuple[Float[Array, " coefficients"], Scalar]:
    if not isinstance(x, Mapping) and jnp.ndim(x) == 0:
        return jnp.stack([1.0, x]), jnp.zeros(())
    columns = x if isinstance(x, Mapping) else {"design": x}
    return columns["design"], jnp.asarray(columns.get("offset", 0.0), dtype=float)


def _inside(
    region: Range, design: np.ndarray, offset: Any, wanted: np.ndarray, safe: np.ndarray
) -> np.ndarray:
    """Coefficients near `wanted`, moved towards `safe` until every predictor is in the region."""
    trials = (safe + (wanted - safe) / 2**halvings for halvings in range(10))
    return next((b for b in trials if region.contains(design @ b + offset).all()), safe)


def family_values(
    family: KnownFamily, shared: Float[Any, " shared"], x: PyTree = None
) -> dict[str, Any]:
    """The `p` of a family's functions."""
    values = Parameters(family.params).unpack(shared) if family.params else {}
    return values | {"trials": _trials(x)} if family.grouped else values


@dataclass(frozen=True, kw_only=True, eq=False)
class Linear(Definition):
    """Covariates are the design matrix, or a dict of `design`, `offset` and `trials`.

    With `add_intercept` they are a single column, and the design is (1, x).
    """

    family: KnownFamily
    add_intercept: bool

    how_it_is_called: ClassVar[str] = (
        "A family's is called as log_density(y, eta, p), with one observation, its linear "
        "predictor, and the dict of the family's own parameters."
    )

    @property
    def terms(self) -> list[str]:
        return list(self.parameters.names[: self.coefficients])

    def local_functions(self) -> dict[str, Formula | None]:
        family, size = self.family, self.coefficients

        def local(function: Formula | None, skip: int = 0) -> Formula | None:
            def call(eta: Scalar, theta: Array, *rest: Any) -> Any:
                assert function is not None
                return function(*rest[:-1], eta, family_values(family, theta[skip:], rest[-1]))

            return function and call

        def without_predictor(eta: Scalar, p: Mapping[str, Any]) -> Array:
            assert family.information is not None
            return family.information(eta, p)[1:, 1:]

        return {
            "log_density": local(family.log_density),
            "log_survival": local(family.log_survival),
            "information": local(family.information if size else without_predictor),
            "slack": local(family.slack),
            "sample": local(family.sample, size),
            "design": _design,
        }

    def bind(self, rows: Rows, *, sampler: bool = False, survival: bool = False) -> Likelihood:
        """A ready-made family reads no global, so it is traced once for each shape of a row."""
        if not self.ready_made or sampler:
            return self._with_edges(super().bind(rows, sampler=sampler, survival=survival), rows)
        leaves, columns = jax.tree.flatten(rows.x)
        shapes = tuple(leaf.shape[1:] for leaf in leaves)
        key = (self.coefficients, columns, shapes, rows.censoring is not None, survival)
        kept = _TRACES.setdefault(self.family, {})
        if key not in kept:
            with eagerly():
                kept[key] = self._with_edges(super().bind(rows, survival=survival), rows)
        return kept[key]

    def _with_edges(self, likelihood: Likelihood, rows: Rows) -> Likelihood:
        slack = self._trace("slack", (), rows, np.zeros(()))
        return likelihood.replace(slack=slack, simpler=self.family.simpler)

    def covariates(self, x: PyTree) -> PyTree:
        if self.add_intercept:
            if x is None or isinstance(x, Mapping) or x.ndim != 1:
                raise MpjaxError("This model needs the covariate x, of shape (n,).")
            return x.astype(float)
        columns = dict(x) if isinstance(x, Mapping) else {"design": x}
        known = ["design", "offset"] + ["trials"] * self.family.grouped
        for name, values in columns.items():
            if name not in known:
                raise unknown_name("entry of x", name, known)
            if name != "design" and values.ndim != 1:
                raise MpjaxError(f"x[{name!r}] must have shape (n,), not {values.shape}.")
        if np.shape(columns.get("design"))[1:] != (self.coefficients,):  # pyright: ignore[reportCallIssue, reportArgumentType]
            raise MpjaxError(
                f"This model needs x, a design matrix of shape (n, {self.coefficients}) with a "
                f"column for each of {self.terms}."
            )
        if self.family.grouped:
            trials = columns.get("trials")
            if trials is None or not (
                is_traced(trials) or np.all((trials >= 1) & (trials % 1 == 0))
            ):
                raise MpjaxError("A grouped response needs x['trials'], whole numbers from 1 up.")
        return {name: values.astype(float) for name, values in columns.items()}

    def row(self, x: Any) -> Any:
        """One observation's covariates, from a dict of the terms' values."""
        if self.add_intercept or not isinstance(x, Mapping | None):
            return x
        terms, given = self.terms, dict(x or {})
        if x is None and terms != ["Intercept"]:
            raise MpjaxError(f"Give x, a dict from some of the terms {terms} to their values.")
        offset = given.pop("offset", 0.0) if "offset" not in terms else 0.0
        for name in given.keys() - terms:
            raise unknown_name("term", name, terms)
        row = [given.get(term, float(term == "Intercept")) for term in terms]
        return {"design": row, "offset": offset}

    def as_written(self, rows: Rows) -> dict[str, tuple[Formula | None, tuple[Any, ...]]]:
        """A user's family is known by its own functions, which no release of mpjax changes."""
        whole, family, number = super().as_written(rows), self.family, np.zeros(())
        if self.ready_made:
            return whole
        p = family_values(family, np.zeros(len(self.parameters) - self.coefficients))
        return {
            "log_density": (family.log_density, (number, number, p)),
            "sample": (family.sample, (example_key(), number, p)),
            "information": (family.information, (number, p)),
            "log_survival": (rows.censoring and family.log_survival, (number, number, p)),
        }

    def check_response(self, y: np.ndarray, x: PyTree) -> None:
        if self.family.grouped:
            for row in np.flatnonzero(y > x["trials"])[:1]:
                raise MpjaxError(
                    f"y[{row}] = {y[row]:g} is more than its {x['trials'][row]:g} trials."
                )

    def starting_values(self, y: np.ndarray, x: PyTree) -> dict[str, Any]:
        """By least squares. A positive parameter is taken for a dispersion."""
        design = np.column_stack([np.ones(len(y)), x]) if self.add_intercept else x["design"]
        offset = 0.0 if self.add_intercept else x.get("offset", 0.0)
        target = self.family.rough_predictor(y, _trials(x)) - offset
        norms = np.linalg.norm(design, axis=0) + TINY
        coefficients = np.linalg.lstsq(design / norms, target)[0] / norms
        if self.family.region != real:
            flat = np.linalg.lstsq(design / norms, np.median(target + offset) - offset + 0 * y)[0]
            coefficients = _inside(self.family.region, design, offset, coefficients, flat / norms)
        if self.family.start is not None:
            own = self.family.start(y, design @ coefficients + offset).values()
            return dict(zip(self.parameters.names, [*coefficients, *own], strict=True))
        spread = float(np.sqrt(np.mean((target - design @ coefficients) ** 2))) or 1.0
        dispersions = [name for name, kind in self.parameters.declared.items() if kind == positive]
        values = dict.fromkeys(dispersions[:1], self.family.start_dispersion(spread))
        return dict(zip(self.terms, coefficients, strict=True)) | values


def linear_model(family: KnownFamily, terms: Sequence[str], add_intercept: bool = False) -> Model:
    params: dict[str, Range | Vector] = dict.fromkeys(terms, real)
    if isinstance(terms, str) or not (terms or family.levels) or len(params) < len(terms):
        raise MpjaxError(f"terms must be a list of distinct names, not {terms!r}.")
    for name, kind in family.params.items():
        while name in params:
            name += "_"
        params[name] = kind
    parameters, size = Parameters(params), len(terms)

    def of_all_parameters(function: Formula, first: Any, p: Mapping[str, Any], x: PyTree) -> Any:
        theta, (design, offset) = parameters.pack(p, "p"), _design(x)
        eta = design @ theta[:size] + offset
        return function(first, eta, family_values(family, theta[size:], x))

    sample = family.sample and functools.partial(of_all_parameters, family.sample)
    definition = Linear(
        parameters=parameters,
        support=family.support,
        log_density=lambda p, y, x: of_all_parameters(family.log_density, y, p, x),
        sample=sample and (lambda key, p, x: sample(key, p, x)),
        structure=family.structure,
        coefficients=size,
        ready_made=family.ready_made,
        unimodal=family.unimodal,
        family=family,
        add_intercept=add_intercept,
    )
    return model_of(definition)
