"""Regression models: one linear predictor, and perhaps a parameter that all rows share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._errors import MpjaxError, unknown_name
from .._likelihood.likelihood import Structure
from .._parameters.domains import Support, positive, real
from .._tracing.tracing import is_traced
from .model import Model


@dataclass(frozen=True)
class Family:
    """A response's law given `eta`, the predictor, and `shared`, a vector of 0 or 1 elements."""

    support: Support
    log_density: Callable[..., Any]
    """(eta, shared, y, trials)"""
    sample: Callable[..., Any]
    """(eta, shared, key, trials)"""
    working_response: Callable[..., np.ndarray]
    """(y, trials) to a rough value of eta, for starting values."""
    dispersion: str | None = None
    start_dispersion: Callable[[float], float] = field(default=lambda spread: spread)
    """From the spread of the working response about its least-squares fit."""
    information: Callable[..., Any] | None = None
    """(eta, shared, trials)"""
    log_survival: Callable[..., Any] | None = None
    quantile: Callable[..., Any] | None = None
    """(eta, shared, probability)"""
    structure: Structure = "general"
    unimodal: bool = True
    grouped: bool = False
    link: str | None = None
    """Of a binomial family."""


class LinearModel(Model):
    """Covariates are the design matrix, or a dict of `design`, `offset` and `trials`.

    With `add_intercept` they are a single column, and the design is (1, x).
    """

    def __init__(self, family: Family, terms: Sequence[str], add_intercept: bool = False) -> None:
        params = dict.fromkeys(terms, real)
        if isinstance(terms, str) or not terms or len(params) < len(terms):
            raise MpjaxError(f"terms must be a list of distinct names, not {terms!r}.")
        if (name := family.dispersion) is not None:
            while name in params:
                name += "_"
            params[name] = positive
        super().__init__(
            lambda p, y, x: family.log_density(*self._local(p, x), y, _trials(x)),
            params,
            family.support,
            sample=lambda key, p, x: family.sample(*self._local(p, x), key, _trials(x)),
            start=self._least_squares,
        )
        self._family = family
        self._add_intercept = add_intercept
        self._structure = family.structure
        self._coefficients = len(terms)
        self._unimodal = family.unimodal

    def _design(self, x: Any) -> tuple[Any, Any]:
        if self._add_intercept:
            return jnp.stack([1.0, x]), jnp.zeros(())
        columns = x if isinstance(x, Mapping) else {"design": x}
        return columns["design"], jnp.asarray(columns.get("offset", 0.0), dtype=float)

    def _local(self, p: Mapping[str, Any], x: Any) -> tuple[Any, Any]:
        theta = self._parameters.pack(p, "p")
        design, offset = self._design(x)
        return design @ theta[: self._coefficients] + offset, theta[self._coefficients :]

    def _local_functions(self) -> dict[str, Callable[..., Any] | None]:
        def local(function: Callable[..., Any] | None) -> Callable[..., Any] | None:
            return function and (lambda *args: function(*args[:-1], _trials(args[-1])))

        def sample(eta: Any, theta: Any, key: Any, x: Any) -> Any:
            return self._family.sample(eta, theta[self._coefficients :], key, _trials(x))

        names = ("log_density", "log_survival", "information")
        functions = {name: local(getattr(self._family, name)) for name in names}
        return {**functions, "sample": sample, "design": self._design}

    def _covariates(self, x: Any) -> Any:
        if self._add_intercept:
            if x is None or isinstance(x, Mapping) or x.ndim != 1:
                raise MpjaxError("This model needs the covariate x, of shape (n,).")
            return x.astype(float)
        columns = dict(x) if isinstance(x, Mapping) else {"design": x}
        known = ["design", "offset"] + ["trials"] * self._family.grouped
        for name, values in columns.items():
            if name not in known:
                raise unknown_name("entry of x", name, known)
            if name != "design" and values.ndim != 1:
                raise MpjaxError(f"x[{name!r}] must have shape (n,), not {values.shape}.")
        if np.shape(columns.get("design"))[1:] != (self._coefficients,):  # pyright: ignore[reportCallIssue, reportArgumentType]
            raise MpjaxError(
                f"This model needs x, a design matrix of shape (n, {self._coefficients}) with a "
                f"column for each of {list(self.params)[: self._coefficients]}."
            )
        if self._family.grouped:
            trials = columns.get("trials")
            if trials is None or not (
                is_traced(trials) or np.all((trials >= 1) & (trials % 1 == 0))
            ):
                raise MpjaxError("A grouped binomial needs x['trials'], whole numbers from 1 up.")
        return {name: values.astype(float) for name, values in columns.items()}

    def _row(self, x: Any) -> Any:
        """One observation's covariates, from a dict of the terms' values."""
        if self._add_intercept or not isinstance(x, Mapping | None):
            return x
        terms, given = list(self.params)[: self._coefficients], dict(x or {})
        if x is None and terms != ["Intercept"]:
            raise MpjaxError(f"Give x, a dict from some of the terms {terms} to their values.")
        offset = given.pop("offset", 0.0) if "offset" not in terms else 0.0
        for name in given.keys() - terms:
            raise unknown_name("term", name, terms)
        row = [given.get(term, float(term == "Intercept")) for term in terms]
        return {"design": row, "offset": offset}

    def _check_response(self, y: np.ndarray, x: Any) -> None:
        if self._family.grouped:
            for row in np.flatnonzero(y > x["trials"])[:1]:
                raise MpjaxError(
                    f"y[{row}] = {y[row]:g} is more than its {x['trials'][row]:g} trials."
                )

    def _least_squares(self, y: np.ndarray, x: Any) -> dict[str, float]:
        design = np.column_stack([np.ones(len(y)), x]) if self._add_intercept else x["design"]
        offset = 0.0 if self._add_intercept else x.get("offset", 0.0)
        target = self._family.working_response(y, _trials(x)) - offset
        norms = np.linalg.norm(design, axis=0) + 1e-300
        coefficients = np.linalg.lstsq(design / norms, target)[0] / norms
        spread = float(np.sqrt(np.mean((target - design @ coefficients) ** 2))) or 1.0
        values = [*coefficients, self._family.start_dispersion(spread)]
        return dict(zip(self.params, values, strict=False))


def _trials(x: Any) -> Any:
    return x.get("trials", 1.0) if isinstance(x, Mapping) else 1.0
