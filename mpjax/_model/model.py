"""`Model`: a log density, with its parameters and support."""

import copy
import functools
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from .._arguments import whole_number
from .._errors import MpjaxError
from .._likelihood.independence import independent_blocks
from .._likelihood.kinks import can_kink, with_ties_broken
from .._likelihood.likelihood import Likelihood, Rows, Structure
from .._likelihood.predictor import split_density
from .._likelihood.singularities import with_singularities_filled
from .._numerics.keys import example_key
from .._numerics.settings import refuse_other_random_streams, standard_settings
from .._parameters.domains import Axis, Range, Support, Vector, axes_of, real, shape_of
from .._parameters.parameters import Parameters
from .._quadrature.grids import RESOLUTIONS
from .._quadrature.truncation import find_ends
from .._tracing.frozen import Frozen, fingerprint, freeze, shaped
from .._tracing.tracing import CallError

_HOW_IT_IS_CALLED = (
    "It is called as log_density(p, y, x), with the dict of parameters, one observation, and one "
    "row of x. To pick covariates by name, give x as a dict of columns."
)


@dataclass(frozen=True)
class Quadrature:
    """Take expectations over nodes that follow the distribution. This is the default.

    mpjax raises the number of nodes until its checks pass. It cannot do so inside your own `jit`
    or `vmap`, so set `level` if results there have the status `INACCURATE_EXPECTATION`.

    Args:
        level: The least resolution to use, from 0 to 5.
    """

    level: int = 0

    def __post_init__(self) -> None:
        if whole_number("level", self.level, least=0) >= RESOLUTIONS:
            raise MpjaxError(f"level must be at most {RESOLUTIONS - 1}, not {self.level}.")


@dataclass(frozen=True)
class MonteCarlo:
    """Take expectations over fixed draws from the model's `sample`.

    This reaches long vector observations that no grid can. Tests and intervals then report
    their Monte Carlo error in `expectation_error`.

    Args:
        draws: How many draws stand for one observation's distribution.
        seed: Fixes the draws.
    """

    draws: int = 20_000
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number("draws", self.draws, least=100)
        whole_number("seed", self.seed, least=0)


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

    _structure: Structure = "general"
    _coefficients = 0
    _unimodal = False
    _fitted: "_Fitted | None" = None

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
        self._parameters = Parameters(params)
        self.log_density = log_density
        self.params = dict(params)
        self.support = support
        self.sample = sample
        self._information = information
        self._log_survival = log_survival
        self._start = start and functools.partial(_on_copies, start)
        self._expectation = expectation or Quadrature()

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

    def _covariates(self, x: Any) -> Any:
        """Check and arrange covariates, for models that know what theirs should be."""
        return x

    def _check_response(self, y: np.ndarray, x: Any) -> None:
        """Check what the support cannot express."""

    def _local_functions(self) -> dict[str, Callable[..., Any] | None]:
        """The model's functions, taking (predictor, shared parameters, ...). `sample` takes all."""
        call, sample = self._parameters.call, self.sample

        def local(function: Callable[..., Any] | None) -> Callable[..., Any] | None:
            return function and (lambda _, theta, *args: call(function, theta, *args))

        return {
            "log_density": local(self.log_density),
            "log_survival": local(self._log_survival),
            "information": local(self._information),
            "sample": local(sample and (lambda p, key, x: sample(key, p, x))),
            "design": None,
        }

    def _examples(self, rows: Rows) -> tuple[Any, Any]:
        """One observation's y and x, for tracing."""
        x = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows.x)
        return np.zeros(shape_of(self.support)), x

    @property
    def _varying(self) -> int:
        """How many of a density's arguments move. A quantile moves a continuous y too."""
        return 2 + any(isinstance(axis, Range) for axis in axes_of(self.support))

    def _trace(self, name: str, shape: tuple[int, ...], rows: Rows, *args: Any) -> Frozen | None:
        """One of the local functions. `args` come between the parameters and x."""
        if (function := self._local_functions()[name]) is None:
            return None
        ranges = self._parameters.coordinates.ranges[
            0 if name == "sample" else self._coefficients :
        ]
        examples = np.zeros(()), np.zeros(len(ranges)), *args, self._examples(rows)[1]
        varying = {"sample": 0, "information": 2}.get(name, self._varying)
        traced = freeze(
            _role(name, rows),
            lambda *a: shaped(name, function(*a), shape),
            *examples,
            varying=varying,
        )
        return self._mended(name, traced, ranges)

    def _mended(self, name: str, function: Frozen, ranges: tuple[Range, ...]) -> Frozen:
        """A user's formula, made fit to differentiate where it has a joint or is 0/0."""
        if self._coefficients:  # A ready-made family.
            return function
        function = function if name == "sample" else with_ties_broken(function)
        return with_singularities_filled(function, (real,), ranges)

    def _sampler(self, rows: Rows) -> Frozen | None:
        if self._fitted is None:
            refuse_other_random_streams()
            return self._trace("sample", shape_of(self.support), rows, example_key())
        if isinstance(self._fitted.sampler, MpjaxError):
            raise self._fitted.sampler
        return self._fitted.sampler

    def _density(self, rows: Rows) -> tuple[Frozen, Frozen | None, int]:
        """With the design and the number of coefficients, if there is a linear predictor."""
        (y, x), design = self._examples(rows), self._local_functions()["design"]
        if x is None or design or self._information or self._log_survival:
            density = self._trace("log_density", (), rows, y)
            assert density is not None
            return density, design and freeze("the design", design, x), self._coefficients
        # A user's own regression runs as fast as a ready-made one if its predictor is found.
        role = _role("log_density", rows)
        split = split_density(role, self.log_density, self._parameters, y, x, rows.x)
        ranges = self._parameters.coordinates.ranges[split.coefficients :]
        examples = np.zeros(()), np.zeros(len(ranges)), y, x
        density = freeze(role, split.log_density, *examples, varying=self._varying)
        design = split.design and freeze("the design", split.design, x)
        return self._mended("log_density", density, ranges), design, split.coefficients

    @standard_settings()
    def _bind(self, rows: Rows, *, sampler: bool = False, survival: bool = False) -> Likelihood:
        """Trace the model at the shapes of `rows`; the optional parts only if they will be used."""
        if self._fitted is not None:
            fitted = self._fitted.likelihood
            return fitted.replace(sampler=self._sampler(rows)) if sampler else fitted
        try:
            density, design, coefficients = self._density(rows)
        except CallError as error:
            if not isinstance(error.__cause__, TypeError):
                raise
            raise MpjaxError(f"{error}. {_HOW_IT_IS_CALLED}") from error.__cause__
        local_size = len(self._parameters) - self._coefficients + (self._coefficients > 0)
        shared_size = len(self._parameters) - coefficients
        sampled = self._expectation if isinstance(self._expectation, MonteCarlo) else None
        log_survival = None
        if survival or rows.censor_at is not None:
            log_survival = self._trace("log_survival", (), rows, self._examples(rows)[0])
        likelihood = Likelihood(
            density=density,
            survival=log_survival,
            information=self._trace("information", (local_size, local_size), rows),
            sampler=self._sampler(rows) if sampler or sampled else None,
            design=design,
            expectation_seed=np.int64(sampled.seed) if sampled else None,
            coordinates=self._parameters.coordinates,
            coefficients=coefficients,
            support=self.support,
            structure=self._structure if rows.censor_at is None else "general",
            blocks=(tuple(range(len(axes_of(self.support)))),),
            resolution=self._expectation.level if isinstance(self._expectation, Quadrature) else 0,
            draws=int(sampled.draws) if sampled else 0,
            ends=find_ends(density, self.support, shared_size, self._examples(rows)[1]),
            can_kink=not self._coefficients and can_kink(density, log_survival),
        )
        return likelihood.replace(blocks=independent_blocks(likelihood, rows))

    def _frozen(self, rows: Rows) -> "Model":
        """A copy for these rows that stays as it is now, whatever its functions read later."""
        if self._coefficients:  # A ready-made family reads nothing that can change.
            return self
        likelihood = self._bind(rows)
        try:
            sampler = likelihood.sampler or self._sampler(rows)
        except MpjaxError as error:  # It must not stop a fit that will never draw.
            sampler = error
        model = copy.copy(self)
        model._fitted = _Fitted(likelihood, sampler)
        return model

    def __getstate__(self) -> dict[str, Any]:
        """Traces cannot be pickled. A worker's own are checked against the client's."""
        return {name: value for name, value in vars(self).items() if name != "_fitted"}

    def _as_written(self, rows: Rows) -> tuple[dict[str, Any], dict[str, Any], tuple[Any, ...]]:
        """An example of `p`, each function in use with example arguments, and the expectation."""
        if self._fitted is not None:
            # A copy leaves the traces behind, as a pickle does.
            now, then = (model._bind(rows, sampler=True) for model in (copy.copy(self), self))
            if fingerprint(now) != fingerprint(then):
                raise MpjaxError(
                    "The model has changed since it was fitted, so a checkpoint could not tell "
                    "the two apart. Fit it again, or leave out checkpoint=."
                )
        p, (y, x) = self._parameters.unpack(np.zeros(len(self._parameters))), self._examples(rows)
        functions = {
            "log_density": (self.log_density, (p, y, x)),
            "sample": (self.sample, (example_key(), p, x)),
            "information": (self._information, (p, x)),
            "log_survival": (None if rows.censor_at is None else self._log_survival, (p, y, x)),
        }
        return p, functions, tuple(map(int, astuple(self._expectation)))


class _Fitted(NamedTuple):
    likelihood: Likelihood
    sampler: Frozen | MpjaxError | None


def _role(name: str, rows: Rows) -> str:
    return name if rows.x is not None else f"{name} (with x=None, as no x was given)"


def _on_copies(start: Callable[..., Mapping[str, Any]], y: Any, x: Any) -> Mapping[str, Any]:
    """A user's start may well sort its data in place."""
    return start(*copy.deepcopy((y, x)))


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        hint = ""
        if callable(model):
            ready_made = getattr(model, "__module__", "").startswith("mpjax.")
            hint = " Call it first, with ()." if ready_made else " Wrap a log density in Model()."
        raise MpjaxError(f"model must be an mpjax Model, not {type(model).__name__}.{hint}")
    return model
