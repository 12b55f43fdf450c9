"""`Model`: a log density, with its parameters and support."""

from collections.abc import Callable, Mapping
from typing import Any

from .._errors import MpjaxError
from .._parameters.domains import Axis, Range, Support, Vector, axes_of
from .._parameters.parameters import Parameters
from .definition import Definition
from .expectation import MonteCarlo, Quadrature


class Model:
    """A parametric model for independent observations.

    Every function is written with `jax.numpy`, for one observation. `p` is a dict of the
    parameters, and `x` is that observation's covariates, or None.

    Args:
        log_density: `(p, y, x)` to the log density, normalising constant included.
        params: Each parameter's name and range: `real`, `positive`, `between(a, b)` or `vector`.
        support: The values of y: a range, `counts`, `finite(...)`, or a tuple of those for a
            vector observation. It must not move with the parameters.
        sample: `(key, p, x)` to a draw of y. Without it, draws are made from the density.
        information: `(p, x)` to the expected information of one observation, in declared order.
            It replaces autodiff and quadrature, except under censoring.
        log_survival: `(p, y, x)` to log pr(Y > y), for censored data. Without it, the density
            is integrated.
        start: `(y, x)` to starting values for some or all parameters. It is given the whole
            data set, as NumPy arrays.
        expectation: `Quadrature()` or `MonteCarlo()`.

    Example:
        ```python
        def log_density(p, y, x):
            return -jnp.log(p["mean"]) - y / p["mean"]

        model = mp.Model(log_density, params={"mean": mp.positive}, support=mp.positive)
        ```
    """

    def __init__(
        self,
        log_density: Callable[..., Any],
        params: Mapping[str, Range | Vector],
        support: Support,
        *,
        sample: Callable[..., Any] | None = None,
        information: Callable[..., Any] | None = None,
        log_survival: Callable[..., Any] | None = None,
        start: Callable[..., Mapping[str, Any]] | None = None,
        expectation: Quadrature | MonteCarlo | None = None,
    ) -> None:
        optional = {
            "sample": sample,
            "information": information,
            "log_survival": log_survival,
            "start": start,
        }
        for name, function in {"log_density": log_density, **optional}.items():
            if not callable(function) and (function is not None or name not in optional):
                raise MpjaxError(f"{name} must be a function, not {function!r}.")
        support = tuple(support) if isinstance(support, list) else support
        if support == () or not all(isinstance(axis, Axis) for axis in axes_of(support)):
            raise MpjaxError(
                "support must be real, positive, between(a, b), counts, finite(...), or a tuple "
                f"of them, not {support!r}."
            )
        if not isinstance(expectation, Quadrature | MonteCarlo | None):
            raise MpjaxError(
                f"expectation must be Quadrature() or MonteCarlo(), not {expectation!r}."
            )
        if isinstance(expectation, MonteCarlo) and sample is None:
            raise MpjaxError("expectation=MonteCarlo() needs the model to have sample=.")
        self.log_density = log_density
        self.params = dict(params)
        self.support = support
        self.sample = sample
        self.definition = Definition(
            parameters=Parameters(params),
            support=support,
            log_density=log_density,
            expectation=expectation or Quadrature(),
            **optional,
        )

    @staticmethod
    def from_distribution(
        distribution: Callable[..., Any],
        params: Mapping[str, Range | Vector],
        *,
        support: Support | None = None,
        x: Any = None,
        **options: Any,
    ) -> "Model":
        """A model whose density, support and sampler come from a NumPyro distribution.

        Args:
            distribution: `(p, x)` to the NumPyro distribution of one observation.
            params: As for `Model`.
            support: Overrides the support read from the distribution.
            x: Example covariates, one row for each observation. They are needed only if
                `distribution` cannot be called with None, a number or a short vector.
            **options: Passed on to `Model`.

        Example:
            ```python
            model = mp.Model.from_distribution(
                lambda p, x: numpyro.distributions.Gamma(p["shape"], p["rate"]),
                params={"shape": mp.positive, "rate": mp.positive},
            )
            ```
        """
        from .distributions import declaration

        parts = declaration(distribution, Parameters(params), support, x)
        return Model(params=params, **{**parts, **options})

    def __repr__(self) -> str:
        return f"Model(params={self.params}, support={self.support})"


def model_of(definition: Definition) -> Model:
    """The public face of a definition that was made here."""
    model = Model(
        definition.log_density,
        definition.parameters.declared,
        definition.support,
        sample=definition.sample,
    )
    model.definition = definition
    return model


def definition_of(model: object) -> Definition:
    if not isinstance(model, Model):
        hint = ""
        if callable(model):
            ready_made = getattr(model, "__module__", "").startswith("mpjax.")
            hint = " Call it first, with ()." if ready_made else " Wrap a log density in Model()."
        raise MpjaxError(f"model must be an mpjax Model, not {type(model).__name__}.{hint}")
    return model.definition
