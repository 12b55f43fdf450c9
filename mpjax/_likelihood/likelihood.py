"""A model bound to the shapes of its data: the pytree that compiled code works on.

One observation's density depends on the parameters through a few *local* ones: a linear predictor,
if the model has one, and the parameters that all rows share. Derivatives and expectations are taken
in those, and the chain rule carries them to the whole parameter.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from .._jaxpr.conditionals import map_where
from .._jaxpr.frozen import Frozen
from .._numerics.derivatives import taylor
from .._numerics.keys import example_key
from .._numerics.linalg import dot
from .._numerics.record import Record, static
from .._numerics.shapes import Flag, Matrix, Point, Responses, Scalar
from .censoring.arrays import Censoring, End, log_chance_by_survival
from .coordinates import Coordinates
from .domains import Range, Support, axes_of
from .locate import finite_or_least
from .quadrature import Grid, line_grid, node_count
from .rows import RowPoint, Rows
from .simpler import Simpler
from .table import Table
from .truncation import Window

_VALUES_AT_ONCE = 2**21
_TAIL_RESOLUTION = 1
_ENOUGH_FOR_A_PRIOR = 1e-2
"""An error of the expectations. A prior's value needs far fewer digits than its slope."""
NO_MASS_BEYOND = 60.0
"""A log mass this far below the peak adds nothing, even times the cube of a large score."""
LOG_OF_NOTHING = -1e4
"""Its exponential is 0, and unlike minus infinity it has derivatives."""

_Subclass = TypeVar("_Subclass", bound="Likelihood")
Structure = Literal["general", "canonical", "translation"]
"""What is known of a model. `canonical`: a GLM with its canonical link and no dispersion.
`translation`: the default prior for any one parameter is flat in unconstrained coordinates."""


def _by_chain_rule(design: Array, tensor: Array) -> Array:
    """The sum over rows. The first local parameter is the predictor, whose slope is `design`."""
    if tensor.ndim == 1 or not design.shape[1]:
        return jnp.sum(tensor, axis=0)
    if tensor.ndim == 2:
        return jnp.concatenate([tensor[:, 0] @ design, jnp.sum(tensor[:, 1:], axis=0)])
    return jnp.block(
        [
            [design.T @ (tensor[:, 0, :1] * design), design.T @ tensor[:, 0, 1:]],
            [tensor[:, 1:, 0].T @ design, jnp.sum(tensor[:, 1:, 1:], axis=0)],
        ]
    )


class Expected(NamedTuple):
    information: Matrix
    error: Array
    slope: Callable[[Array], Array]
    """For a fixed vector a, the Jacobian of (information times a)."""


class Covariances(NamedTuple):
    """Those of Skovgaard (1996), under the first point: of its score with itself, with the second
    point's score, and with the log-likelihood ratio of the first point to the second."""

    information: Matrix
    scores: Array
    likelihood_ratio: Array
    error: Array


class Audit(NamedTuple):
    mass: Array
    """The total mass of one observation's density, as a geometric mean over the rows."""
    error: Array
    """The worst of the standardised defects in total mass and its first two derivatives."""
    mean_score: Array


class Likelihood(Record):
    """The user's functions, each taking (predictor, shared parameters as declared, ...).

    Fits, priors and methods call what is of the whole data set: `value`, `observed`, and all from
    `expected` to `row_scores`. `Independent` and `JointLikelihood` each supply the abstract ones.
    """

    coordinates: Coordinates
    support: Support = static()
    density: Frozen = dataclasses.field(default=cast(Frozen, None))
    """Like `survival`, `information` and `design`, it is None unless the likelihood `has_rows`."""
    survival: Frozen | None = None
    information: Frozen | None = None
    design: Frozen | None = None
    sampler: Frozen | None = None
    expectation_seed: Int[Any, ""] | None = None
    coefficients: int = static(default=0)
    locations: tuple[int, ...] = static(default=())
    """The parameters that are known only to shift dependent responses, or their predictor."""
    structure: Structure = static(default="general")
    blocks: tuple[tuple[int, ...], ...] = static(default=((0,),))
    """The mutually independent groups of an observation's elements."""
    resolution: int = static(default=0)
    draws: int = static(default=0)
    """How many fixed draws stand in for quadrature; 0 for none."""
    ends: Frozen | None = None
    """Of one row's support, where its covariates truncate it."""
    can_kink: bool = static(default=False)
    """Whether the parameters reach a switch, such as abs, that does more than end the support."""
    penalised: bool = static(default=False)
    """Whether fits add Jeffreys' penalty."""
    unimodal: bool = static(default=False)
    """Whether it is known to have one peak, at any given values of the `spreads_to_scan`."""
    other_peak: Callable[[Point, Responses, Rows], Point] | None = static(default=None)
    """If a null can split that peak in two: from one, with no basis, to a start for the other."""
    is_even_at_zero: bool = static(default=False)
    """Whether it is known to be even in the coordinate of each nonnegative parameter."""
    levels_off: bool = static(default=False)
    """Whether it is known to tend to a simpler model's at an open end of a parameter's range."""
    simpler: Simpler | None = static(default=None)
    """The family that it tends to, if a maximum may lie there."""
    slack: Frozen | None = None
    """How far a row is inside the valid region, if there is one. See `edges.py`."""
    table: Table | None = None
    """For the matching field. It holds for these coordinates and this censoring only."""

    has_rows: ClassVar[bool] = True
    """Whether it is a sum of independent rows' log densities."""

    @abc.abstractmethod
    def expected(self, point: Point, rows: Rows) -> Expected: ...

    @abc.abstractmethod
    def score_skewness(self, point: Point, rows: Rows, direction: Point) -> Point:
        """The third cumulant of the score, contracted twice with `direction`."""

    @abc.abstractmethod
    def covariances(self, first: Point, second: Point, rows: Rows) -> Covariances: ...

    @abc.abstractmethod
    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        """One data set's responses, censored if the rows say so."""

    @abc.abstractmethod
    def audit(self, point: Point, rows: Rows) -> Audit:
        """Check the expectations against Bartlett's identities."""

    @abc.abstractmethod
    def has_formula(self, rows: Rows) -> bool:
        """Whether the information is known without taking an expectation."""

    @abc.abstractmethod
    def values_per_data_set(self, rows: Rows, *, varying: bool = True) -> int:
        """Roughly how many values the information takes; with `varying`, the likelihood too."""

    def information_for_a_prior(self, point: Point, rows: Rows) -> Matrix:
        """It is evaluated thousands of times, and only its block for dispersions is read."""
        information, error, _ = self.expected(point, rows)
        return jnp.where(error < _ENOUGH_FOR_A_PRIOR, information, jnp.nan)

    def rough_information(self, point: Point, y: Responses, rows: Rows) -> Matrix:
        """Cheap and positive, to steer a fit from far away."""
        return jnp.diag(jnp.abs(jnp.diag(self.observed(point, y, rows)[2])))

    def row_scores(self, point: Point, y: Responses | None, rows: Rows) -> tuple[Array, Array]:
        """Each row's design, and its score in the local parameters. Without `y`, some are drawn."""

        def one(row_point: RowPoint, response: Array) -> tuple[Array, Array]:
            local = jax.jacfwd(lambda d: self.log_likelihood(row_point.shift(d), response))
            return row_point.design, local(row_point.origin)

        y = self.draw(point, rows, example_key()) if y is None else y
        return self.over_rows(one, point, rows, y)

    @property
    def is_on_a_line(self) -> bool:
        """Whether each row has a density of one continuous number, whose support could move."""
        return self.has_rows and isinstance(self.support, Range)

    def replace(self, **changes: Any) -> "Likelihood":
        return dataclasses.replace(self, **changes)

    def recast(self, subclass: Callable[..., _Subclass], **added: Any) -> _Subclass:
        fields = {name: value for name, value in vars(self).items() if name != "class_name"}
        return subclass(**fields, **added)

    def is_simpler_at(self, point: Point) -> Flag | bool:
        return self.simpler is not None and self.simpler.is_at(point)

    @property
    def shared_coordinates(self) -> Coordinates:
        return self.coordinates.part(self.coefficients)

    @property
    def continuous_support(self) -> Range:
        """Of a response that is known to be one continuous number."""
        (axis,) = axes_of(self.support)
        assert isinstance(axis, Range)
        return axis

    def row_point(self, point: Point, x: PyTree, censoring: Censoring | None = None) -> RowPoint:
        if self.design is None:
            return RowPoint(jnp.zeros(()), point, jnp.zeros(0), x, censoring, point)
        design, offset = self.design(x)
        if (basis := self.coordinates.basis) is not None:
            design = dot(basis[: self.coefficients, : self.coefficients].T, design)
        predictor = dot(design, point[: self.coefficients]) + offset
        return RowPoint(predictor, point[self.coefficients :], design, x, censoring, point)

    def declared(self, row_point: RowPoint) -> tuple[Array, Array]:
        return row_point.predictor, self.shared_coordinates.constrain(row_point.shared)

    def guesses(self, row_point: RowPoint) -> Array:
        """Values that may lie near the mode of the response, as a location or a scale does."""
        predictor, shared = self.declared(row_point)
        linear = [predictor[None], jnp.exp(predictor)[None]] if self.coefficients else []
        return jnp.concatenate([*linear, shared[:8]])

    def line(self, row_point: RowPoint) -> Range | Window:
        """The support of one row's continuous response."""
        axis = self.continuous_support
        if self.ends is None:
            return axis
        low, high = self.ends(*self.declared(row_point), row_point.x)
        return Window(low, high, axis.ends)

    def log_density(self, row_point: RowPoint, y: Array) -> Array:
        return self.density(*self.declared(row_point), y, row_point.x)

    def sample(self, row_point: RowPoint, key: Array) -> Array:
        assert self.sampler is not None
        return self.sampler(
            row_point.predictor, self.coordinates.constrain(row_point.point), key, row_point.x
        )

    def grid_between(self, row_point: RowPoint, low: End, high: End, resolution: int) -> Grid:
        """Nodes for the responses in an interval. They stay still as the parameters move."""
        fixed, at, low, high = jax.lax.stop_gradient((self, row_point, low, high))
        axis, cut = fixed.line(at), None
        if low is not None and high is not None:
            axis = Window(jnp.maximum(axis.low, low), jnp.minimum(axis.high, high), axis.ends)
        elif low is not None:
            cut = (low, 1.0)
        elif high is not None:
            cut = (high, -1.0)
        return line_grid(
            lambda y: fixed.log_density(at, y), axis, fixed.guesses(at), resolution, cut
        )

    def log_chance(self, row_point: RowPoint, low: End, high: End = None) -> Scalar:
        """Of a continuous response in an interval; None is an open end."""
        if (formula := self.survival) is not None:
            arguments = self.declared(row_point)
            by_formula = log_chance_by_survival(
                lambda y: formula(*arguments, y, row_point.x), self.continuous_support
            )
            return by_formula(low, high)
        return self.log_chance_on(self.tail_grid(row_point, low, high), row_point)(row_point.origin)

    def nodes_of_a_tail(self, rows: Rows) -> int:
        """1 where no row's likelihood is an integral."""
        if rows.censoring is None or self.survival is not None:
            return 1
        return node_count(axes_of(self.support), _TAIL_RESOLUTION)

    def tail_grid(self, row_point: RowPoint, low: End, high: End) -> Grid:
        return self.grid_between(row_point, low, high, _TAIL_RESOLUTION)

    def log_chance_on(self, grid: Grid, row_point: RowPoint) -> Callable[[Array], Scalar]:
        """As a function of a shift, so that all its derivatives share one search for the nodes."""
        masses = self.log_masses(grid, row_point, lambda y: y[0])

        def total(delta: Array) -> Scalar:
            values = masses(delta)
            top = jnp.nan_to_num(jnp.max(jax.lax.stop_gradient(values)), neginf=0.0)
            return top + jnp.log(jnp.sum(jnp.exp(values - top)))

        return total

    def log_masses(
        self, grid: Grid, row_point: RowPoint, complete: Callable[[Array], Array]
    ) -> Callable[[Array], Array]:
        """Each node's log mass, as a function of a shift in the local parameters.

        `complete` makes a whole observation from the grid's axes.
        """
        grid = grid.for_sums or grid

        def evaluate(likelihood: Likelihood, at: RowPoint, nodes: Array) -> Array:
            def density(y: Array) -> Array:
                return likelihood.log_density(at, complete(y))

            return jax.vmap(lambda node: grid.log_density(density, node))(nodes)

        values = evaluate(*jax.lax.stop_gradient((self, row_point)), grid.nodes) + grid.log_weights
        values = finite_or_least(values)
        # Far nodes add nothing, but their derivatives can overflow: evaluate at the peak instead.
        used = values > jnp.max(values) - NO_MASS_BEYOND
        nodes = jnp.where(used[:, None], grid.nodes, grid.nodes[jnp.argmax(values)][None])
        log_weights = jnp.where(used, grid.log_weights, LOG_OF_NOTHING)
        return lambda delta: evaluate(self, row_point.shift(delta), nodes) + log_weights

    def log_likelihood(self, row_point: RowPoint, y: Array) -> Scalar:
        if row_point.censoring is None:
            return self.log_density(row_point, y)
        hidden, *ends = row_point.censoring.hiding(y)
        return jnp.where(hidden, self.log_chance(row_point, *ends), self.log_density(row_point, y))

    def spreads_to_scan(
        self, point: Point, y: Responses, rows: Rows
    ) -> dict[int, tuple[Scalar, Scalar]]:
        """For each standard deviation whose profile may have several peaks, the range they lie in.

        The keys are coordinates. `point` is a rough fit.
        """
        return {}

    def padded(self, y: Any, rows: Rows) -> tuple["Likelihood", Any, Rows]:
        """Itself and the data in one of a few shapes, each compiled once. `y` may be None."""
        return self, *rows.padded(y)

    def over_rows(
        self,
        function: Callable[..., PyTree],
        point: Array,
        rows: Rows,
        *columns: PyTree,
        cost: int = 1,
    ) -> PyTree:
        """Map `function(row_point, *entries)` over the rows, a slab at a time if they are costly.

        Rows that do not differ give one result for all. `total` and `Rows.sum` apply the weights.
        """

        def one(row: PyTree) -> PyTree:
            x, censoring, entries = row
            return function(self.row_point(point, x, censoring), *entries)

        table = (rows.x, rows.censoring, columns)
        if not jax.tree.leaves(table):
            return jax.tree.map(lambda value: value[None], one(table))
        if rows.length * cost <= _VALUES_AT_ONCE:
            return jax.vmap(one)(table)
        return jax.lax.map(one, table, batch_size=max(1, _VALUES_AT_ONCE // cost))

    def total(self, rows: Rows, design: Array, *tensors: Array) -> list[Array]:
        """Sum each row's scalars, and its local vectors and matrices by the chain rule."""
        # Without the barrier, XLA compiles some rows' arithmetic into code half as fast.
        apart = map(jax.lax.optimization_barrier, tensors)
        return [_by_chain_rule(design, rows.weighted(tensor)) for tensor in apart]

    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar:
        """The log-likelihood alone."""
        if self.nodes_of_a_tail(rows) == 1:
            return rows.sum(self.over_rows(self.log_likelihood, point, rows, y))
        return rows.sum(self._with_integrated_tails(lambda f, at: f(at), point, y, rows)[1])

    @jax.jit  # Traced once for all its callers.
    def observed(self, point: Point, y: Responses, rows: Rows) -> tuple[Scalar, Point, Matrix]:
        """The log-likelihood, the score and the observed information."""

        def one(row_point: RowPoint, response: Array) -> tuple[Array, tuple[Array, ...]]:
            return row_point.design, taylor(
                lambda delta: self.log_likelihood(row_point.shift(delta), response),
                row_point.origin,
            )

        if self.nodes_of_a_tail(rows) > 1:
            design, parts = self._with_integrated_tails(taylor, point, y, rows)
        else:
            cost = (len(self.shared_coordinates) + 1) ** 2
            design, parts = self.over_rows(one, point, rows, y, cost=cost)
        value, score, hessian = self.total(rows, design, *parts)
        return value, score, -hessian

    def _with_integrated_tails(
        self, expand: Callable[..., PyTree], point: Point, y: Responses, rows: Rows
    ) -> tuple[Array, PyTree]:
        """The design, and `expand(log-likelihood of a shift, no shift)` for each row."""

        def exact(row_point: RowPoint, response: Array) -> tuple[PyTree, ...]:
            assert row_point.censoring is not None
            parts = expand(
                lambda d: self.log_density(row_point.shift(d), response), row_point.origin
            )
            return row_point, row_point.censoring.hiding(response), parts

        def tail(row_point: RowPoint, low: End, high: End) -> PyTree:
            chance = self.log_chance_on(self.tail_grid(row_point, low, high), row_point)
            return expand(chance, row_point.origin)

        row_points, (hidden, *ends), parts = self.over_rows(exact, point, rows, y)
        cost = (len(self.shared_coordinates) + 1) ** 2 * self.nodes_of_a_tail(rows)
        hidden = hidden if rows.weights is None else hidden & (rows.weights > 0)
        at_once = max(1, _VALUES_AT_ONCE // cost)
        return row_points.design, map_where(hidden, tail, (row_points, *ends), parts, at_once)
