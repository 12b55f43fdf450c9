"""What a model is made of, and how it is traced into a `Likelihood`."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import PyTree

from .._errors import MpjaxError
from .._jaxpr.frozen import Frozen, fingerprint, freeze, shaped
from .._jaxpr.settings import standard_settings
from .._jaxpr.tracing import CallError
from .._likelihood.concavity import is_concave
from .._likelihood.domains import Support, axes_of, is_discrete, shape_of
from .._likelihood.expectation.expectations import Independent
from .._likelihood.independence import independent_blocks
from .._likelihood.likelihood import Likelihood, Structure
from .._likelihood.parameters import Parameters
from .._likelihood.predictor import is_finite_design, with_parameters_apart
from .._likelihood.rows import Rows
from .._numerics.keys import example_key, key_type
from .compatibility import Feature
from .expectation import MonteCarlo, Quadrature
from .preparation import (
    as_regression,
    hashable,
    irregularities,
    prepared,
    warn_of_unknown_primitives,
)

Formula = Callable[..., Any]


class _Traces(NamedTuple):
    likelihood: Likelihood
    sampler: Frozen | MpjaxError | None


def _role(name: str, rows: Rows) -> str:
    return name if rows.x is not None else f"{name} (with x=None, as no x was given)"


@dataclass(frozen=True, kw_only=True, eq=False)
class Definition:
    """The functions are those of `Model`. A subclass may know more of its data, or its form."""

    parameters: Parameters
    support: Support
    log_density: Formula
    sample: Formula | None = None
    information: Formula | None = None
    log_survival: Formula | None = None
    start: Formula | None = None
    expectation: Quadrature | MonteCarlo = dataclasses.field(default_factory=Quadrature)
    structure: Structure = "general"
    coefficients: int = 0
    """How many leading parameters are declared to form a linear predictor."""
    ready_made: bool = False
    """Whether its functions are ours: smooth, with a fixed support, and reading no global."""
    unimodal: bool = False
    other_peak: Formula | None = None
    traces: _Traces | None = None
    """Those of a fit, which stay as they were whatever the functions read later."""

    feature: ClassVar[Feature | None] = None
    """Its row in the table of what works with what, if it has one."""
    how_it_is_called: ClassVar[str] = (
        "It is called as log_density(p, y, x), with the dict of parameters, one observation, and "
        "one row of x. To pick covariates by name, give x as a dict of columns or a data frame."
    )

    def __getstate__(self) -> dict[str, Any]:
        """Traces cannot be pickled. A worker's own are checked against the client's."""
        return vars(self) | {"traces": None}

    @property
    def default_method(self) -> str:
        return "auto" if self.parameters.coordinates.has_boundary else "matching"

    def whole_rows(self, x: PyTree, n: int | None) -> Rows | None:
        """For a model whose covariates need not have a row for each response."""

    def covariates(self, x: PyTree) -> PyTree:
        """Check and arrange covariates, for models that know what theirs should be."""
        return x

    def check_response(self, y: np.ndarray, x: PyTree) -> None:
        """Check what the support cannot express."""

    def check_point(self, point: np.ndarray, rows: Rows) -> None:
        """Raise if the model is known to have no law there."""

    def starting_values(self, y: np.ndarray, x: PyTree) -> Mapping[str, Any] | None:
        # A user's start may well sort its data in place.
        return self.start and self.start(*copy.deepcopy((y, x)))

    def local_functions(self) -> dict[str, Formula | None]:
        """The model's functions, taking (predictor, shared parameters, ...). `sample` takes all."""
        call, sample = self.parameters.call, self.sample

        def local(function: Formula | None) -> Formula | None:
            return function and (lambda _, theta, *args: call(function, theta, *args))

        return {
            "log_density": local(self.log_density),
            "log_survival": local(self.log_survival),
            "information": local(self.information),
            "sample": local(sample and (lambda p, key, x: sample(key, p, x))),
            "design": None,
        }

    def _examples(self, rows: Rows) -> tuple[np.ndarray, PyTree]:
        """One observation's y and x, for tracing."""
        x = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows.x)
        return np.zeros(shape_of(self.support)), x

    @property
    def _varying(self) -> int:
        """How many of a density's arguments move. A quantile moves a continuous y too."""
        return 2 if is_discrete(self.support) else 3

    def _trace(self, name: str, shape: tuple[int, ...], rows: Rows, *args: Any) -> Frozen | None:
        """One of the local functions. `args` come between the parameters and x."""
        if (function := self.local_functions()[name]) is None:
            return None
        ranges = self.parameters.coordinates.ranges[0 if name == "sample" else self.coefficients :]
        examples = np.zeros(()), np.zeros(len(ranges)), *args, self._examples(rows)[1]
        varying = {"sample": 0, "information": 2}.get(name, self._varying)
        traced = freeze(
            _role(name, rows),
            lambda *a: shaped(name, function(*a), shape),
            *examples,
            rewrite=self.ready_made,
            varying=varying,
        )
        return traced if self.ready_made else prepared(traced, ranges, varying)

    def sampler(self, rows: Rows) -> Frozen | None:
        if self.traces is None:
            return self._trace("sample", shape_of(self.support), rows, key_type())
        if isinstance(self.traces.sampler, MpjaxError):
            raise self.traces.sampler
        return self.traces.sampler

    def _density(self, rows: Rows) -> tuple[Frozen, Frozen | None, int]:
        """With the design and the number of coefficients, if there is a linear predictor."""
        (y, x), design = self._examples(rows), self.local_functions()["design"]
        if x is None or design or self.information or self.log_survival:
            density = self._trace("log_density", (), rows, y)
            assert density is not None
            return density, design and freeze("the design", design, x), self.coefficients
        # A user's own regression runs as fast as a ready-made one if its predictor is found.
        role, parameters = _role("log_density", rows), self.parameters
        written = with_parameters_apart(role, self.log_density, parameters, y, x)
        given = written, tuple(parameters.declared.items()), hashable((y, x)), self._varying
        found = as_regression(*given, True)
        usable = found.design is None or is_finite_design(found.design, rows)
        return found if usable else as_regression(*given, False)

    @standard_settings()
    def bind(self, rows: Rows, *, sampler: bool = False, survival: bool = False) -> Likelihood:
        """Trace the model at the shapes of `rows`; the optional parts only if they will be used."""
        if self.traces is not None:
            fitted = self.traces.likelihood
            return fitted.replace(sampler=self.sampler(rows)) if sampler else fitted
        try:
            density, design, coefficients = self._density(rows)
        except CallError as error:
            if not isinstance(error.__cause__, TypeError):
                raise
            raise MpjaxError(
                f"{str(error).rstrip('.')}. {self.how_it_is_called}"
            ) from error.__cause__
        local_size = len(self.parameters) - self.coefficients + (self.coefficients > 0)
        sampled = self.expectation if isinstance(self.expectation, MonteCarlo) else None
        (y, x), censored = self._examples(rows), rows.censoring is not None
        log_survival = self._trace("log_survival", (), rows, y) if survival or censored else None
        shared_size, own = len(self.parameters) - coefficients, not self.ready_made
        is_glm = not (self.unimodal or shared_size or censored)
        concave = is_glm and is_concave(density, self.support, hashable(x))
        ends, kinks = None, False
        if own:
            functions = density, log_survival
            warn_of_unknown_primitives(density)
            ends, kinks = irregularities(functions, self.support, shared_size, hashable(x))
        likelihood = Independent(
            density=density,
            survival=log_survival,
            information=self._trace("information", (local_size, local_size), rows),
            sampler=self.sampler(rows) if sampler or sampled else None,
            design=design,
            expectation_seed=np.int64(sampled.seed) if sampled else None,
            coordinates=self.parameters.coordinates,
            coefficients=coefficients,
            support=self.support,
            structure="general" if censored else self.structure,
            blocks=(tuple(range(len(axes_of(self.support)))),),
            resolution=self.expectation.level if isinstance(self.expectation, Quadrature) else 0,
            draws=int(sampled.draws) if sampled else 0,
            ends=ends,
            levels_off=not own and shared_size > 0 and is_discrete(self.support),
            can_kink=kinks,
            unimodal=self.unimodal or concave,
            other_peak=self.other_peak,
        )
        return likelihood.replace(blocks=independent_blocks(likelihood, rows))

    def frozen(self, rows: Rows) -> Self:
        """A copy for these rows that stays as it is now."""
        if self.ready_made:
            return self
        likelihood = self.bind(rows)
        try:
            sampler = likelihood.sampler or self.sampler(rows)
        except MpjaxError as error:  # It must not stop a fit that will never draw.
            sampler = error
        return dataclasses.replace(self, traces=_Traces(likelihood, sampler))

    def as_written(self, rows: Rows) -> dict[str, tuple[Formula | None, tuple[Any, ...]]]:
        """Each function in use, with example arguments."""
        if self.traces is not None:
            now = dataclasses.replace(self, traces=None).bind(rows, sampler=True)
            if fingerprint(now) != fingerprint(self.bind(rows, sampler=True)):
                raise MpjaxError(
                    "The model has changed since it was fitted, so a checkpoint could not tell "
                    "the two apart. Fit it again, or leave out checkpoint=."
                )
        p, (y, x) = self.parameters.unpack(np.zeros(len(self.parameters))), self._examples(rows)
        return {
            "log_density": (self.log_density, (p, y, x)),
            "sample": (self.sample, (example_key(), p, x)),
            "information": (self.information, (p, x)),
            "log_survival": (rows.censoring and self.log_survival, (p, y, x)),
        }
