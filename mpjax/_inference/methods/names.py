"""From what a user gives as `method=` to methods, by label."""

from collections.abc import Mapping, Sequence

from ..._errors import MpjaxError, unknown_name
from ..._model.compatibility import Feature, refuse_conflicts
from ..._priors.base import AbstractPrior
from ..._priors.second_order import SecondOrder
from .auto import Auto
from .base import AbstractMethod, Procedure
from .bootstrap import Bootstrap
from .custom import Custom
from .diciccio_martin import DiCiccioMartin
from .extended import ExtendedPosterior
from .posterior import Posterior
from .rstar import RStar
from .signed_root import SignedRoot
from .wald import Wald

MethodLike = AbstractMethod | str | None
Methods = Mapping[str, MethodLike] | Sequence[MethodLike] | MethodLike

_BUILT_IN = (
    DiCiccioMartin(),
    DiCiccioMartin(tail="lr"),
    DiCiccioMartin(SecondOrder()),
    Wald(),
    SignedRoot(),
    RStar(),
    Bootstrap(),
    Posterior(),
    ExtendedPosterior(),
    Auto(),
)
NAMED: dict[str, Procedure] = {method.label: method for method in _BUILT_IN}


def _as_procedure(method: object) -> Procedure:
    if isinstance(method, str):
        if method not in NAMED:
            raise unknown_name("method", method, NAMED)
        return NAMED[method]
    if isinstance(method, AbstractMethod):
        # A user's subclass of one of ours may read globals too, and so is frozen like any other.
        ours = type(method).__module__.startswith(f"{__package__}.")
        return method if ours and isinstance(method, Procedure) else Custom(method)
    if isinstance(method, AbstractPrior):
        raise MpjaxError(
            f"That is a prior. Use DiCiccioMartin(prior={type(method).__name__}(...))."
        )
    if isinstance(method, list | tuple | Mapping):
        raise MpjaxError("Give one method here. summary() shows several side by side.")
    if isinstance(method, type) and issubclass(method, AbstractMethod):
        raise MpjaxError(f"That is a class. Call it first, as in {method.__name__}().")
    raise MpjaxError(
        "method must be DiCiccioMartin(), Posterior(), Wald(), SignedRoot(), RStar(), Bootstrap(), "
        f"another AbstractMethod or one of {list(NAMED)}, not {method!r}."
    )


def as_method(method: MethodLike, penalised: bool = False, default: str = "matching") -> Procedure:
    """`default` is the model's."""
    if method is None:
        return SignedRoot() if penalised else NAMED[default]
    found = _as_procedure(method)
    refuse_conflicts(found.feature, Feature.PENALTY if penalised else None)
    return found


def labelled(
    methods: Methods, penalised: bool = False, default: str = "matching"
) -> dict[str, Procedure]:
    if isinstance(methods, Mapping):
        pairs = [(name, as_method(method, penalised, default)) for name, method in methods.items()]
    else:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        found = [as_method(method, penalised, default) for method in listed]  # pyright: ignore[reportArgumentType]
        pairs = [(method.label, method) for method in found]
    if not pairs or not all(isinstance(name, str) for name, _ in pairs):
        raise MpjaxError("methods must hold one or more methods, with text for labels.")
    if len(dict(pairs)) < len(pairs):
        raise MpjaxError("Two methods have the same name. Give a dict from labels to methods.")
    return dict(pairs)
