"""`load`: a saved file of either kind."""

from typing import Any

from bsstoolkit.api.cleaning import load_cleaning
from bsstoolkit.api.separation import Separation
from bsstoolkit.api.store import is_cleaning, load_fit
from bsstoolkit.io.atomic import PathLike, as_path


def load(path: PathLike) -> Any:
    """Open a saved separation or cleaning, ready to `apply` to new recordings.

    Parameters
    ----------
    path : path
        A file written by `save`, or the `separation.npz` of a command.

    Returns
    -------
    Separation or Cleaning
        It holds no samples until `apply` or `on` gives it a recording.

    Raises
    ------
    InputError
        The file is missing or damaged, or comes from a newer release.

    Examples
    --------
    >>> import bsstoolkit as bss
    >>> from tempfile import TemporaryDirectory
    >>> mixture = [[0.9, 0.4], [0.3, 0.8]] @ bss.datasets.voices().data[:2, :48_000]
    >>> with TemporaryDirectory() as folder:
    ...     bss.separate(mixture, 16_000).save(f"{folder}/fit.npz")
    ...     saved = bss.load(f"{folder}/fit.npz")
    >>> saved.apply(mixture).shape
    (2, 48000)
    """
    path = as_path(path)
    return load_cleaning(path) if is_cleaning(path) else Separation(load_fit(path))
