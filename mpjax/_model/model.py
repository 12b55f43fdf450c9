"""`Model`: a log density, with its parameters and support."""

from collections.abc import Callable, Mapping
from typing import Any

from .._errors import MpjaxError
from .._likelihood.domains import Axis, Closed, Range, Support, Vector, axes_of, real
from .._likelihood.parameters import Parameters
from .definition import Definition
from .expectation import MonteCarlo, Quadrature
from .joint import OwnJointDefinition, gaussian_definition


def _require_functions(**functions: object) -> None:
    for name, function in functions.items():
        if not callable(function):
            raise MpjaxError(f"{name} must be a function, not {function!r}.")


class Model:
    """A parametric model for independent observations. `gaussian` and `joint` make others.

    Every function is written with `jax.numpy`, for one observation. `p` is a dict of the
    parameters, and `x` is that observation's covariates, or None.

    Args:
        log_density: `(p, y, x)` to the log density, normalising constant included.
        params: Each parameter's name and range: `real`, `positive`, `nonnegative`,
            `between(a, b)` or `vector`.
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
        given = {name: function for name, function in optional.items() if function is not None}
        _require_functions(log_density=log_density, **given)
        support = tuple(support) if isinstance(support, list) else support
        axes = axes_of(support)
        if not axes or not all(isinstance(a, Axis) and not isinstance(a, Closed) for a in axes):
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

    @staticmethod
    def gaussian(
        mean: Callable[..., Any],
        covariance: Callable[..., Any],
        params: Mapping[str, Range | Vector],
        *,
        start: Callable[..., Mapping[str, Any]] | None = None,
    ) -> "Model":
        """A model in which all the responses are one normal vector. Its information is exact.

        Its default method is "auto".

        Args:
            mean: `(p, x)` to the n means. `x` is the whole design: any array or dict of arrays.
            covariance: `(p, x)` to the (n, n) covariance matrix, for n up to 500.
            params: As for `Model`.
            start: As for `Model`.

        Raises:
            MpjaxError: When it is used, if the covariance is not positive definite.

        Example:
            ```python
            model = mp.Model.gaussian(
                lambda p, v: jnp.full(len(v), p["mu"]),
                lambda p, v: jnp.diag(v + p["tau"] ** 2),
                params={"mu": mp.real, "tau": mp.nonnegative},
            )
            ```
        """
        _require_functions(mean=mean, covariance=covariance, start=start or mean)
        return model_of(
            gaussian_definition(mean, covariance, parameters=Parameters(params), start=start)
        )

    @staticmethod
    def joint(
        log_likelihood: Callable[..., Any],
        params: Mapping[str, Range | Vector],
        sample: Callable[..., Any],
        *,
        support: Support = real,
        start: Callable[..., Mapping[str, Any]] | None = None,
        expectation: MonteCarlo | None = None,
    ) -> "Model":
        """A model whose log-likelihood is not a sum over independent rows.

        Its expectations are means over fixed draws, whose error results report as
        `expectation_error`. Its default method is "auto".

        Args:
            log_likelihood: `(p, y, x)` to one number, for all the responses and the whole design.
                It needs every term that depends on the parameters.
            params: As for `Model`.
            sample: `(key, p, x)` to all the responses.
            support: The values of each response, as for `Model`.
            start: As for `Model`.
            expectation: By default `MonteCarlo(draws=2000)`.

        Example:
            ```python
            def log_likelihood(p, y, x):  # a random walk with drift
                return norm.logpdf(jnp.diff(y, prepend=0.0), p["drift"], p["sigma"]).sum()


            def sample(key, p, x):
                return jnp.cumsum(p["drift"] + p["sigma"] * jax.random.normal(key, (20,)))


            model = mp.Model.joint(log_likelihood, {"drift": mp.real, "sigma": mp.positive}, sample)
            ```
        """
        _require_functions(log_likelihood=log_likelihood, sample=sample, start=start or sample)
        if not isinstance(expectation, MonteCarlo | None):
            raise MpjaxError(f"expectation must be MonteCarlo(), not {expectation!r}.")
        definition = OwnJointDefinition(
            parameters=Parameters(params),
            support=tuple(support) if isinstance(support, list) else support,
            log_density=log_likelihood,
            sample=sample,
            start=start,
            expectation=expectation or MonteCarlo(draws=2000),
        )
        return model_of(definition)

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
