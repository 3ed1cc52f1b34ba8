"""`MLVA` as a scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.manifold.mlva import MAX_COORDINATES, MLVA
from streammlva.manifold.separation import Separation
from streammlva.manifold.validation import MIN_ROWS, check_count, refuse_categories
from streammlva.offline.inputs import Channels, names_of, pick_channels
from streammlva.recordings.formats.frame import label_of
from streammlva.recordings.units import label_and_unit

if not TYPE_CHECKING:
    import_extra("sklearn", "sklearn", "MLVATransformer")

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

_OUTPUTS = ("all", "common", "specific", "residual")


class _Column(NamedTuple):
    label: str
    unit: str = ""
    group: str = ""
    auxiliary: bool = False


class MLVATransformer(TransformerMixin, BaseEstimator):
    """`MLVA` for a `Pipeline`: one table of all sensors' columns in, and one table out.

    Each row is one observation, such as a frame or the features of one epoch, and there must be
    ten or more. Columns may have any units, and may outnumber the rows. Rows that are in the order
    of time are used as such, so shuffling them can change the result. For waveforms use `process`.

    Args:
        sensors: Each sensor's name and columns: positions from 0, or a DataFrame's names or globs.
            By default the first half of the columns is one sensor, and the rest another.
        n_common: Coordinates of the common variable; a cycle takes two.
        n_specific: Coordinates of each sensor's own variable.
        output: "common" or "specific" coordinates, "all" for both, or "residual" for each
            sensor's columns less what the others explain.
        method: "registered", or "paper" for Algorithm 1 as published.
        random_state: Picks the landmarks.

    Attributes:
        sensors_: Each sensor's column positions.
        model_: The fitted `MLVA`, with its `correlations_` and `loadings_`.

    Example:
        >>> from streammlva.synthetic.tori import tori
        >>> table = np.hstack(tori(400).sensors)
        >>> step = MLVATransformer(sensors={"left": [0, 1, 2], "right": [3, 4, 5]})
        >>> step.fit_transform(table).shape
        (400, 6)
        >>> step.get_feature_names_out().tolist()
        ['common_1', 'common_2', 'left_1', 'left_2', 'right_1', 'right_2']
    """

    def __init__(
        self,
        sensors: Mapping[str, Channels] | None = None,
        n_common: int = 2,
        n_specific: int = 2,
        *,
        output: Literal["all", "common", "specific", "residual"] = "all",
        method: str = "registered",
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.sensors = sensors
        self.n_common = n_common
        self.n_specific = n_specific
        self.output = output
        self.method = method
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the common and the specific variables.

        Args:
            X: An (n, columns) array or DataFrame.
            y: Ignored.

        Returns:
            This transformer.
        """
        if self.output not in _OUTPUTS:
            raise InputError(f"output must be one of {', '.join(_OUTPUTS)}, not {self.output!r}")
        check_count("n_common", self.n_common, 1, MAX_COORDINATES)
        check_count("n_specific", self.n_specific, int(self.output == "specific"), MAX_COORDINATES)
        refuse_categories(X, "X")
        rows = validate_data(
            self, X, dtype=np.float64, ensure_min_samples=MIN_ROWS, ensure_min_features=2
        )
        self.sensors_ = self._columns(names_of(X))
        parts = [rows[:, own] for own in self.sensors_.values()]
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        model = MLVA(self.n_common, self.n_specific, method=self.method, seed=seed)
        self.model_ = model.fit(parts, names=list(self.sensors_))
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Separate rows, without a refit.

        Args:
            X: An (m, columns) array or DataFrame, with the columns that were fitted.

        Returns:
            The m rows of the columns that `get_feature_names_out` names.
        """
        check_is_fitted(self)
        refuse_categories(X, "X")
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        found: Separation = self.model_.transform([rows[:, own] for own in self.sensors_.values()])
        if self.output == "residual":
            return np.hstack(found.residual)
        common = [] if self.output == "specific" else [found.common]
        return np.hstack(common + ([] if self.output == "common" else found.specific))

    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> np.ndarray:
        """The names of the output's columns.

        Args:
            input_features: The input's, which a residual keeps; by default those that were fitted.

        Returns:
            Such as `common_1` and `left_1`, as in `embeddings.csv`.
        """
        check_is_fitted(self)
        given = self._input_names(input_features)
        if self.output == "residual":
            return np.array([given[at] for own in self.sensors_.values() for at in own], object)
        groups = {} if self.output == "specific" else {"common": self.n_common}
        for name in () if self.output == "common" else self.sensors_:
            groups[f"sensor_{name}" if name == "common" else name] = self.n_specific
        return np.array([f"{name}_{k + 1}" for name, n in groups.items() for k in range(n)], object)

    def _input_names(self, given: Sequence[str] | None = None) -> list[str]:
        fitted = getattr(self, "feature_names_in_", None)
        if given is None:
            return [f"x{at}" for at in range(self.n_features_in_)] if fitted is None else [*fitted]
        # Both are worded as scikit-learn's checks expect.
        if fitted is not None and list(given) != list(fitted):
            raise InputError("input_features is not equal to feature_names_in_")
        if len(given) != self.n_features_in_:
            raise InputError(f"input_features should have length equal to {self.n_features_in_}")
        return list(given)

    def _columns(self, keys: list[Any] | None) -> dict[str, list[int]]:
        names = self._input_names()
        if self.sensors is None:
            half = len(names) // 2
            return {"first": [*range(half)], "second": [*range(half, len(names))]}
        columns = [_Column(*label_and_unit(label_of(key))) for key in keys or names]
        picked = pick_channels(self.sensors, columns, keys)
        if len(picked) < 2:
            raise InputError(f"MLVA compares sensors: give two or more, not {list(picked)}")
        return picked
