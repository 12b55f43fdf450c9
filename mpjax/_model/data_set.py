"""A user's data set in the core's form, with any weights and intervals."""

from typing import Any

import jax
import numpy as np

from .._errors import MpjaxError
from .._likelihood.censoring.interval import Censored, checked_ends, inferred_scheme, stand_ins
from .._likelihood.rows import Rows
from .._tables.frequencies import frequencies
from .compatibility import Feature, refuse_conflicts
from .data import covariates, observed_rows, responses
from .definition import Definition


def data_set(
    model: Definition, y: Any, x: Any, event: Any, censor_at: Any, observation: Any, weights: Any
) -> tuple[np.ndarray, Rows]:
    """A row of weight 0 is left out before any censoring time is estimated."""
    ends = checked_ends(y, model.support) if isinstance(y, Censored) else None
    if ends is not None and any(part is not None for part in (event, censor_at, observation)):
        raise MpjaxError(
            "Censored(low, high) says it all. Leave out event, censor_at and observation."
        )
    y = responses(model, y if ends is None else stand_ins(*ends))
    if weights is not None:
        refuse_conflicts(model.feature, Feature.WEIGHTS)
        # The rows are checked as given, so that a message points at the right one.
        given = observed_rows(model, y, x, event, censor_at, observation)
        weights = frequencies(weights, len(y), lambda row: f"row {row} (counting from 0)")
        observed = np.flatnonzero(weights)

        def kept(values: Any) -> Any:
            return np.asarray(values)[observed] if np.ndim(values) else values

        observation = None if observation is None else given.censoring
        x, ends, observation = jax.tree.map(kept, (covariates(model, x), ends, observation))
        y, event, censor_at, weights = map(kept, (y, event, censor_at, weights))
    scheme = observation if ends is None else inferred_scheme(*ends, weights=weights)
    return y, observed_rows(model, y, x, event, censor_at, scheme, weights)
