"""`MatchingPrior`: evaluate a prior at many points."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from .._arguments import numeric_array
from .._errors import InferenceError, MpjaxError
from .._jaxpr.settings import standard_settings
from .._jaxpr.tracing import is_traced
from .._likelihood.censoring.right import observation_from
from .._likelihood.expectation.basis import for_design
from .._likelihood.expectation.resolution import finer, resolve, unaudited
from .._likelihood.likelihood import Likelihood
from .._likelihood.parameters import Parameters
from .._likelihood.rows import Rows
from .._model.data import make_rows
from .._model.model import Model, definition_of
from .._numerics.blocks import block_size
from .._numerics.ode import check_method
from .._status import Status
from .default import DefaultPrior, PriorLike, as_prior
from .interest import InterestLike, bind_interest
from .matching_equation import System
from .plot import GRID_SIDE, draw_prior
from .pointwise import residuals, trace_points
from .problem import Problem
from .routes import ToSurface

if TYPE_CHECKING:
    import diffrax
    from matplotlib.axes import Axes

_PATH_POINTS = 33
_AUDITED_POINTS = 4


class Trace(NamedTuple):
    """The result of `MatchingPrior.trace`. Values are NaN wherever the status is a failure.

    Attributes:
        log_density: The log prior at each point.
        foot: Where each point's characteristic meets the initial surface, by parameter.
        status: Each point's `Status`, as integers.
        path: By parameter, 33 points from the foot to the point, on the axis after the points'.
        path_log_density: The log prior along the path.
    """

    log_density: Array
    foot: dict[str, Array]
    status: Array
    path: dict[str, Array] | None = None
    path_log_density: Array | None = None


class MatchingPrior:
    """A solution of the matching-prior equation of Welch and Peers (1963) and Peers (1965).

    Its methods take `points`, a dict of equal-shaped arrays with one entry for each parameter,
    and work under `jit`, `vmap` and `grad`.

    Args:
        model: The model.
        interest: A parameter's name, or a function of the dict of parameters.
        initial: `InitialCondition`, `InitialCurve`, `ForwardShortcut`, `ClosedForm`,
            `SecondOrder`, another `AbstractPrior`, or None for the default.
        x: Covariates, one row for each observation.
        censor_at: The time of right censoring: one for all rows, or one for each.
        observation: Another kind of censoring, as an `AbstractObservation`.
        estimate: The parameters' estimates, for priors that depend on them. `Fit.prior` fills
            this in.
        solver: The diffrax solver that follows the characteristics, as in `DiCiccioMartin`.

    Example:
        ```python
        initial = mp.InitialCondition(at=1.0, log_density=lambda p: -jnp.log(p["lam"]))
        prior = mp.MatchingPrior(mp.models.exponential_ratio(), "psi", initial)
        prior.log_density({"psi": 2.0, "lam": 3.0})  # -log 6
        ```
    """

    def __init__(
        self,
        model: Model,
        interest: InterestLike,
        initial: PriorLike = None,
        x: Any = None,
        *,
        censor_at: Any = None,
        observation: Any = None,
        estimate: Mapping[str, Any] | None = None,
        solver: "diffrax.AbstractSolver | None" = None,
    ) -> None:
        check_method(solver)
        definition, initial = definition_of(model), as_prior(initial)
        self._parameters = parameters = definition.parameters
        observation = observation_from(censor_at, observation)
        rows = x if isinstance(x, Rows) else make_rows(definition, x, observation)  # A fit's own.
        point = np.zeros(len(parameters))
        point = point if estimate is None else parameters.point(estimate, "estimate")
        likelihood = definition.bind(rows)
        if estimate is not None or likelihood.coefficients:
            likelihood = for_design(likelihood, point, rows)
        target = bind_interest(parameters, interest, likelihood.coordinates)
        problem = Problem(parameters, likelihood, rows, target)
        self._system, self._prior = problem.system, initial.bind(problem)
        self._estimate = likelihood.coordinates.from_plain(point)
        if estimate is not None and isinstance(initial, DefaultPrior):
            # A closed form gives the same tests, but is not flat on the surface.
            self._prior = dataclasses.replace(self._prior, route=ToSurface())
        self._prior = self._prior.solved_by(solver)
        if estimate is None and (self._prior.uses_estimate or self._prior.second_order):
            raise MpjaxError(
                "This prior depends on the estimate. Use fit.prior(...), give estimate=, or fix "
                "the surface with InitialCondition(at=...)."
            )
        needs_nodes = self._prior.route.solves_an_ode
        self._prior.route.check(self._with(self._resolved(None, needs_nodes)))

    @property
    def has_paths(self) -> bool:
        """Whether the prior is found along characteristics, which `trace` can then give."""
        return self._prior.route.solves_an_ode

    def log_density(self, points: Mapping[str, Any]) -> Array:
        """The log prior at each point, or NaN where it has no value; `trace` says why."""
        return self.trace(points).log_density

    @standard_settings()
    def trace(self, points: Mapping[str, Any], *, paths: bool = False) -> Trace:
        """The log prior, foot and status of each point, and with `paths` its characteristic."""
        if paths and not self.has_paths:
            raise MpjaxError("A closed form has no paths. Use InitialCondition(at=...).")

        def run(*args: Any) -> tuple[Any, Array]:
            traced = trace_points(*args, times=_PATH_POINTS if paths else 0)
            return traced, traced.status

        traced, unpack = self._run(run, points, self.has_paths), self._parameters.unpack
        path = None if traced.path is None else unpack(traced.path)
        return Trace(
            traced.log_density, unpack(traced.foot), traced.status, path, traced.path_log_density
        )

    @standard_settings()
    def residual(self, points: Mapping[str, Any], order: int = 1) -> Array:
        """How far the prior is from matching at each point; zero if it matches.

        Order 1 is div(πv)/π. Order 2 is Δ₂/π, which sets the coverage error at order 1/n. Both
        are for the information summed over `x`, or else of one observation.
        """
        if order not in (1, 2):
            raise MpjaxError(f"order must be 1 or 2, not {order!r}.")
        return self._run(lambda *args: residuals(*args, order=order), points, True, order == 2)

    def plot(self, box: Mapping[str, Any], ax: "Axes | None" = None) -> "Axes":
        """Plot the log prior over two parameters, with its characteristics and initial curve.

        Args:
            box: `(low, high)` for two scalar parameters, and a value for each of the others. With
                others, the paths leave the plane that is shown, and are projected onto it.
            ax: The axes to draw on.
        """
        slots = self._parameters.slots
        scalars = (
            [k for k in box if isinstance(slots.get(k, 0), int)] if isinstance(box, Mapping) else []
        )
        names = [name for name in scalars if np.shape(box[name]) == (2,)]
        if len(names) != 2:
            raise MpjaxError(
                "box must give (low, high) for two parameters, and values for the rest."
            )
        ends = (numeric_array(name, box[name]) for name in names)
        sides = (np.linspace(low, high, GRID_SIDE) for low, high in ends)
        grid = np.stack(np.meshgrid(*sides), axis=-1)
        points = {**box, **dict(zip(names, np.moveaxis(grid, -1, 0), strict=True))}
        return draw_over(self, self._parameters, self._parameters.pack(points, "box"), names, ax)

    def _with(self, likelihood: Likelihood) -> System:
        return System(likelihood, self._system.rows, self._system.interest)

    def _resolved(self, thetas: Any, needed: bool, beyond_information: bool = False) -> Any:
        likelihood, rows = self._system.likelihood, self._system.rows
        beyond_information = beyond_information or self._prior.second_order
        by_formula = likelihood.structure == "canonical" or not beyond_information
        if not needed or (likelihood.has_formula(rows) and by_formula):
            return likelihood
        if thetas is None or is_traced((thetas, likelihood, rows)):
            return unaudited(likelihood)
        with np.errstate(all="ignore"):
            points = likelihood.coordinates.unconstrain(thetas, np)
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            return likelihood
        # A point where the density cannot be integrated gets a status; only all of them, an error.
        picks = np.unique(np.linspace(0, len(points) - 1, _AUDITED_POINTS).astype(int))
        found, refusals = [], []
        for point in points[picks]:
            try:
                found.append(resolve(likelihood, rows, [point]))
            except InferenceError as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[0]
        return max(found, key=lambda candidate: candidate.resolution)

    def _run(
        self,
        compiled: Callable[..., tuple[Any, Array]],
        points: Mapping[str, Any],
        needs_expectations: bool,
        beyond_information: bool = False,
    ) -> Any:
        thetas = self._parameters.pack(points, "points")
        shape, thetas = thetas.shape[:-1], thetas.reshape(-1, len(self._parameters))
        likelihood = self._resolved(thetas, needs_expectations, beyond_information)
        for retries_left in (2, 1, 0):
            block = block_size(likelihood.values_per_data_set(self._system.rows, varying=False))
            result, status = compiled(
                self._with(likelihood), self._prior, self._estimate, thetas, block
            )
            if not retries_left or is_traced(status):
                break
            if not np.any(np.asarray(status) == Status.INACCURATE_EXPECTATION):
                break
            likelihood = finer(likelihood) or likelihood
        return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), result)  # pyright: ignore[reportPossiblyUnboundVariable]


def draw_over(
    prior: MatchingPrior, parameters: Parameters, thetas: np.ndarray, names: list[str], ax: Any
) -> "Axes":
    """Plot the prior on a grid of parameter vectors, of which the two in `names` vary."""
    shown = [parameters.index(name) for name in names]
    trace = prior.trace(parameters.unpack(thetas), paths=prior.has_paths)
    paths = trace.path and parameters.pack(trace.path, "path")[..., shown]
    return draw_prior(names, thetas[..., shown], np.asarray(trace.log_density), paths, ax)  # pyright: ignore[reportArgumentType]
