"""`Tuning`: the result of `tune`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from ..._drawing import axes, legend
from ..._errors import MpjaxError
from ..._inference.methods.diciccio_martin import DiCiccioMartin
from ..._inference.methods.posterior import Posterior
from ..._priors.default import PriorLike
from .. import files
from ..description import setting_name
from ..study import Study, each_setting, study_from
from .family import Flattening

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

PriorFamily = Callable[[Any], PriorLike]

ALONG_THE_LINE = np.linspace(-1.2, 0.3, 25)
"""Where the size is plotted, in steps from the tuned q. The start is at -1."""


def method_from(options: dict[str, Any], prior: PriorLike) -> DiCiccioMartin | Posterior:
    if "posterior" in options:
        return Posterior(prior, **options["posterior"])
    return DiCiccioMartin(prior, options["tail"])


def _outline(tree: Any) -> Any:
    """Plain containers as JSON, with each leaf's shape; None if the tree has any other kind."""
    if type(tree) is dict and all(isinstance(key, str) for key in tree):
        parts = {key: _outline(value) for key, value in tree.items()}
        return None if None in parts.values() else {"dict": parts}
    if type(tree) in (list, tuple):
        items = [_outline(value) for value in tree]
        return None if None in items else {type(tree).__name__: items}
    return {"array": list(np.shape(tree))} if isinstance(tree, float | np.ndarray) else None


def _zeros(outline: dict[str, Any]) -> Any:
    ((kind, parts),) = outline.items()
    if kind == "dict":
        return {key: _zeros(value) for key, value in parts.items()}
    if kind == "array":
        return np.zeros(parts)
    return (list if kind == "list" else tuple)(map(_zeros, parts))


class Tuning:
    """A tuned initial condition, with the evidence for it.

    Attributes:
        study: The validation: a `Study` of the methods "before" and "after" on fresh replicates.
    """

    def __init__(
        self, content: dict[str, Any], study: Study, flat: Flattening, family: PriorFamily | None
    ) -> None:
        self._content, self._flat, self._family, self.study = content, flat, family, study
        self._best = content["qs"][np.argmin(content["losses"])]

    @property
    def value(self) -> Any:
        """The tuned q, shaped like `start`."""
        return self._flat.tree(self._best.copy())

    @property
    def se(self) -> Any:
        """The Monte Carlo standard error of each element of q.

        It is infinite where the objective does not pin q down, and NaN for more than 64 elements.
        """
        return self._flat.tree(np.array(self._content["se"]))

    @property
    def converged(self) -> bool:
        """Whether the objective settled within the steps allowed."""
        return self._content["converged"]

    @property
    def prior(self) -> PriorLike:
        """The prior at the tuned q."""
        if self._family is None:
            raise MpjaxError(
                "A saved result holds q, not the function that makes a prior of it. Open it with "
                "load(path, prior=...), and for a network like=start."
            )
        return self._family(self._flat.tree(jnp.asarray(self._best)))

    @property
    def method(self) -> DiCiccioMartin | Posterior:
        """The tuned prior as a method, for `Fit.test`, `Fit.interval` and `simulate`."""
        return method_from(self._content["options"], self.prior)

    @property
    def history(self) -> "pd.DataFrame":
        """The objective and each element of q, at each step."""
        import pandas as pd

        leaves = self._content["leaves"].items()
        names = [f"{k}{list(index) or ''}" for k, shape in leaves for index in np.ndindex(*shape)]
        frame = pd.DataFrame(self._content["qs"].copy(), columns=pd.Index(names))
        frame.insert(0, "objective", self._content["losses"])
        return frame.rename_axis("step")

    @property
    def validation(self) -> "pd.DataFrame":
        """The size "before" and "after" on fresh replicates, as `Study.table` gives it."""
        return self.study.table(self._content["options"]["alpha"])

    def plot_descent(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the objective at each step."""
        ax, losses = axes(ax), self._content["losses"]
        ax.plot(losses, marker="o", markersize=3)
        ax.set(xlabel="step", ylabel="objective", yscale="log" if losses.min() > 0 else "linear")
        ax.xaxis.get_major_locator().set_params(integer=True)  # pyright: ignore[reportCallIssue]
        return ax

    def plot_size(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the size against q. With several elements, q runs from its start to its result."""
        ax, line, options = axes(ax), self._content["line"], self._content["options"]
        grid, start, tuned, along = line[:, 0], self._content["qs"][0, 0], self._best[0], "q"
        if line.shape[1] > 1:
            grid, start, tuned = 1 + ALONG_THE_LINE, 0.0, 1.0
            along = "share of the way from the start to the tuned q"
        names = [setting_name(setting) for setting, _ in each_setting(self.study)]
        sizes = dict(zip(names, self._content["sizes"].T, strict=True))
        handles = {name: ax.plot(grid, curve)[0] for name, curve in sizes.items()}
        handles["nominal"] = ax.axhline(options["alpha"], color="0.4", linewidth=0.8)
        handles["start"] = ax.axvline(start, color="0.4", linestyle=":")
        handles["tuned"] = ax.axvline(tuned, color="0.1", linestyle="--")
        ax.set(xlabel=along, ylabel=f"size ({options['alternative']})")
        legend(ax, handles)
        return ax

    def save(self, path: Any) -> None:
        """Write the result to a file that `load` opens."""
        files.save(path, "tuning", self._content | {"study": self.study.results.content()})

    def __repr__(self) -> str:
        options, count = self._content["options"], len(self._best)
        found = f"{count} elements of q"
        if count == 1:
            found = f"q = {self._best[0]:.4g} ± {self._content['se'][0]:.2g}"
        settled = "" if self.converged else ", not settled"
        lines = [
            f"Tuned {found} in {len(self._content['qs']) - 1} steps{settled}",
            f"Size at {options['alpha']:g} ({options['alternative']}) on "
            f"{self.study.replications:,} fresh replicates:",
        ]
        for setting, one in each_setting(self.study):
            sizes = (one.size(k, options["alpha"], options["alternative"]) for k in one.labels)
            before, after = (f"{s.value:.4f} ± {s.se:.4f} ({s.failed} failed)" for s in sizes)
            lines.append(f"  {setting_name(setting)}: before {before}, after {after}")
        return "\n".join(lines)


def layout_of(flat: Flattening) -> dict[str, Any]:
    """What a saved file needs to give q its shape again."""
    leaves = {name: list(shape) for name, shape in zip(flat.names, flat.shapes, strict=True)}
    return {"leaves": leaves, "outline": _outline(flat.tree(flat.vector))}


def tuning_from(content: dict[str, Any], family: PriorFamily | None, like: Any) -> Tuning:
    study, shapes = study_from(content.pop("study")), content["leaves"].values()
    if like is None and content["outline"] is None:
        flat = Flattening([np.zeros(shape) for shape in shapes])
        family = None
    else:
        flat = Flattening(_zeros(content["outline"]) if like is None else like)
    if flat.shapes != list(map(tuple, shapes)):
        raise MpjaxError(f"like= has arrays of shapes {flat.shapes}, not {list(shapes)}.")
    return Tuning(content, study, flat, family)
