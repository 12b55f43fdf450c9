"""The four ways to a joint p-value. One data set and a study both go through them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy import special

from ..._errors import MpjaxError, unknown_name
from ..._model.compatibility import Feature, refuse_conflicts
from ..._numerics.shapes import Code, Scalar
from ..._numerics.statuses import first_problem
from ..._status import Status
from ..methods.base import AbstractMethod
from ..methods.bootstrap import Bootstrap
from ..methods.names import NAMED, as_method
from ..methods.wald import Wald
from .ratio import Ratio
from .simulation import Simulated

NAMES = ("bartlett", "likelihood-ratio", "wald", "bootstrap")


class JointMethod(NamedTuple):
    name: str
    replications: int = 0
    """Of a bootstrap."""
    seed: int = 0

    @property
    def simulates(self) -> bool:
        return self.name in ("bartlett", "bootstrap")


def joint_method(method: Any) -> JointMethod:
    if isinstance(method, Bootstrap):
        return JointMethod("bootstrap", int(method.replications), int(method.seed))
    if method is None or isinstance(method, Wald):
        return JointMethod("bartlett" if method is None else "wald")
    if isinstance(method, AbstractMethod) or (isinstance(method, str) and method in NAMED):
        refuse_conflicts(as_method(method).feature, Feature.JOINT_TEST)
    if not isinstance(method, str):
        raise MpjaxError(f"A joint test takes one method of {list(NAMES)}, not {method!r}.")
    if method == "auto":
        return joint_method(None)
    if method not in NAMES:
        raise unknown_name("method for a joint test", method, NAMES)
    return joint_method(Bootstrap()) if method == "bootstrap" else JointMethod(method)


def joint_methods(methods: Any) -> dict[str, JointMethod]:
    """By label."""
    if isinstance(methods, Mapping):
        found = {label: joint_method(method) for label, method in methods.items()}
    else:
        methods = methods if isinstance(methods, list | tuple) else [methods]
        found = {each.name: each for each in map(joint_method, methods)}
    if not found or len(found) < len(methods) or not all(isinstance(k, str) for k in found):
        raise MpjaxError("methods must hold one or more methods, each with a label of its own.")
    return found


def chi_square_tail(statistic: Scalar, df: Scalar) -> Scalar:
    return special.gammaincc(df / 2, statistic / 2)


def simulation_status(observed: Ratio, simulated: Simulated) -> Code:
    sound = simulated.sound & (simulated.mean()[0] > 0)
    return first_problem(observed.status, jnp.where(sound, Status.OK, Status.BOOTSTRAP_FAILED))


def bootstrap_tail(simulated: Simulated) -> Scalar:
    return (simulated.beyond + 0.5) / (simulated.used + 1)
