"""Keep compiled code on disk between runs."""

import os
import warnings
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from .._errors import MpjaxError

_MOST_BYTES = 500_000_000


def use_compile_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk, so that later runs of a script need not compile it again.

    This turns on JAX's persistent cache for the whole process, as the command line does. Code is
    reused for the same model and method, with data of a similar size. Whoever can write to the
    folder can run code as you, so do not share it.

    Args:
        folder: By default `JAX_COMPILATION_CACHE_DIR` if that is set, or else mpjax's folder in
            your own cache, which is kept under 500 MB.

    Returns:
        The folder.

    Raises:
        MpjaxError: If the folder cannot be written.
    """
    if not isinstance(folder, str | os.PathLike | None):
        raise MpjaxError(f"folder must be a path, not {folder!r}.")
    given = folder or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    path = Path(given).expanduser() if given else platformdirs.user_cache_path("mpjax")
    # JAX's own variable may name remote storage, which is JAX's to check.
    if folder or not given:
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise MpjaxError(f"Cannot keep compiled code in {path}: {error.strerror}.") from error
        if not os.access(path, os.W_OK):
            raise MpjaxError(f"Cannot keep compiled code in {path}: it cannot be written.")
    jax.config.update("jax_compilation_cache_dir", str(path) if folder or not given else given)
    if not given:
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX decides at its first compile whether it has one.
    # A damaged entry is only compiled again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return path
