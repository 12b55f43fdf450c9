"""`load`: open what `save` or a checkpoint wrote."""

from collections.abc import Callable
from typing import Any

from .._errors import MpjaxError
from .._study import files
from .._study.learning.result import learned_prior_from
from .._study.maps.result import size_map_from
from .._study.study import study_from
from .._study.tuning.tuning import tuning_from


def load(path: Any, *, prior: Callable[[Any], Any] | None = None, like: Any = None) -> Any:
    """Open a result that was saved, or the finished part of a study's checkpoint.

    The file holds only numbers and text, so opening it runs no code.

    Args:
        path: The file.
        prior: For a tuning, the function from q to a prior, which `Tuning.prior` needs.
        like: For a tuning whose q is not made of dicts, lists, tuples and arrays alone: a pytree
            of the same structure, such as its `start`. Without it, q is a list of its arrays.

    Returns:
        A `Study`, `SizeMap`, `LearnedPrior` or `Tuning`, whichever the file holds.

    Raises:
        MpjaxError: If the file is missing, damaged, not mpjax's, or from a newer release.
    """
    kind, content = files.read(files.as_path("path", path))
    if kind == "tuning":
        return tuning_from(content, prior, like)
    if kind == "learned prior":
        return learned_prior_from(content)
    if kind == "size map":
        return size_map_from(content)
    if "size_map" in content["description"]:
        raise MpjaxError(f"{path} is a checkpoint of size_map. Resume it with the same call.")
    if content["description"]["for_tuning"]:
        raise MpjaxError(f"{path} is a checkpoint of tune. Resume it with the same call to tune.")
    return study_from(content)
