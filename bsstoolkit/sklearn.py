"""The instantaneous model as a scikit-learn transformer. Only this module loads scikit-learn."""

from typing import Any, Self

import numpy as np

from bsstoolkit import instantaneous
from bsstoolkit.api.separate import check_options
from bsstoolkit.errors import require, warn
from bsstoolkit.instantaneous.excerpts import MIN_WINDOW
from bsstoolkit.instantaneous.fitting import MIN_SAMPLES_PER_SOURCE
from bsstoolkit.signals.recording import Array, Recording

require("sklearn", "sklearn")
# ruff: noqa: E402

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["Separator"]

FLOATS = [np.float64, np.float32]


class Separator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Blind source separation of `(samples, features)`, for use where `FastICA` stands.

    Unlike FastICA it uses the order of the samples, so do not shuffle a time series.

    Parameters
    ----------
    n_components
        How many principal components to separate. By default, all but those that are rounding or
        a floor of white noise.
    rate
        The sampling rate in Hz, if known. It sets the time scales, and what counts as drift.
    solver, refine
        As in `bsstoolkit.separate`.
    random_state
        The solver's seed: a number, a `RandomState` or None.

    Attributes
    ----------
    components_
        `(components, features)`. The sources are `(X - mean_) @ components_.T`. They have unit
        variance, and the one that explains the most comes first.
    mixing_
        `(features, components)`, which maps them back.
    mean_
        `(features,)`.
    groups_
        The components that depend on each other, such as `((0, 1), (2,))`.

    Examples
    --------
    >>> time = np.arange(2000) / 100
    >>> waves = np.c_[np.sin(7 * time), np.sign(np.sin(11 * time))]
    >>> sources = Separator().fit_transform(waves @ [[1, 0.5], [0.7, 1]])
    >>> np.abs(np.corrcoef(waves.T, sources.T)[:2, 2:]).max(axis=1).round(2)
    array([1., 1.])
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        rate: float | None = None,
        solver: str = "fast",
        refine: bool = True,
        random_state: Any = 0,
    ) -> None:
        self.n_components = n_components
        self.rate = rate
        self.solver = solver
        self.refine = refine
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the components of `(samples, features)`. `y` is ignored."""
        X = validate_data(self, X, dtype=FLOATS, ensure_min_samples=MIN_WINDOW)
        count = check_options(self.n_components, solver=self.solver)["n_sources"]
        most = min(X.shape[1], len(X) // MIN_SAMPLES_PER_SOURCE)
        if (count or X.shape[1]) > most:
            count = most
            warn(
                "fewer-components",
                f"X of shape {X.shape} allows only {most} components, so that many are fitted.",
            )
        model = instantaneous.fit(
            Recording(X.T, self.rate),
            n_sources=count,
            solver=self.solver,
            random_state=int(check_random_state(self.random_state).randint(2**31 - 1)),
            refine=self.refine,
        )
        deviations = np.std(X @ model.demixing, axis=0)
        self.components_ = (model.demixing / deviations).T.astype(X.dtype)
        self.mixing_ = (model.mixing * deviations).astype(X.dtype)
        self.mean_ = X.mean(axis=0, dtype=float).astype(X.dtype)
        self.groups_ = model.groups
        return self

    def transform(self, X: Any) -> Array:
        """The sources, `(samples, components)`."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=FLOATS, reset=False)
        return (X - self.mean_) @ self.components_.T

    def inverse_transform(self, X: Any) -> Array:
        """The `(samples, features)` that these sources give. Zero a column to remove it."""
        check_is_fitted(self)
        return check_array(X, dtype=FLOATS) @ self.mixing_.T + self.mean_

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
