"""Multimodal latent variable analysis: what sensors share, and what each sees alone."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from streammlva.errors import InputError
from streammlva.manifold.alignment import align
from streammlva.manifold.fit import Fit, Parameters
from streammlva.manifold.fitting import fit_reference
from streammlva.manifold.model_file import File, read_arrays, write_arrays
from streammlva.manifold.packing import pack, unpack
from streammlva.manifold.separation import Separation
from streammlva.manifold.validation import (
    Sensors,
    as_batch,
    as_reference,
    check_count,
    sensor_labels,
)

METHODS = ["registered", "paper"]
# Half of the landmarks: more coordinates than this could not be told apart.
MAX_COORDINATES = 48


class MLVAWarning(UserWarning):
    """A fit succeeded, but there is a reason to doubt it."""


class MLVA:
    """Separates synchronized sensors into a common variable and sensor-specific ones.

    The default method finds the common variable by alternating diffusion with ridge projections,
    which is regularised kernel CCA on landmark features (Lederman and Talmon, 2018; Bach and
    Jordan, 2002). The specific variables follow Papyan and Talmon (2018).

    Args:
        n_common: Coordinates of the common variable; a cycle takes two.
        n_specific: Coordinates of each sensor's own variable; 0 skips them.
        method: "registered", or "paper" for Algorithm 1 as published.
        n_neighbours: The paper's q, the windows in a neighbourhood of the common variable.
            By default the data sets it, or it is 15 for "paper".
        rank: The rank of the local covariances. By default the data sets it, or 2 for "paper".
        seed: Picks the landmarks. Equal input and seed give an equal model.
        scale: Whether columns are brought to variance 1 where their units may differ. "paper"
            never does so.

    Attributes:
        embedding_: The `Separation` of the reference. A file does not hold it.
        shared_: From 0 to 1, the held-out correlation with the others of the least related sensor.
        warnings_: Reasons to doubt the fit, one line each.
        notes_: What else to know about the coordinates: that they show separate states, or noise.
        connected_: False if the windows form separate clusters.
        correlations_: (n_common,) falling, from 0 to 1: how well the sensors agree on each common
            coordinate. One near 0 is not shared, and can go.
        loadings_: Per sensor, (d, n_common) each column's correlation with each of them.
        n_features_: Each sensor's d.

    Example:
        >>> from streammlva.synthetic.tori import angle_r2, tori
        >>> seen, new = tori(1000, seed=1), tori(200, seed=2)
        >>> out = MLVA().fit(seen.sensors).transform(new.sensors)
        >>> angle_r2(out.common, new.common) > 0.95
        True
        >>> angle_r2(out.specific[0], new.specific[0]) > 0.95
        True
    """

    def __init__(
        self,
        n_common: int = 2,
        n_specific: int = 2,
        *,
        method: str = "registered",
        n_neighbours: int | None = None,
        rank: int | None = None,
        seed: int = 0,
        scale: bool = True,
    ) -> None:
        self.n_common = n_common
        self.n_specific = n_specific
        self.method = method
        self.n_neighbours = n_neighbours
        self.rank = rank
        self.seed = seed
        self.scale = scale

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, as scikit-learn asks for them.

        Args:
            deep: Ignored: no argument is an estimator.

        Returns:
            Each argument's name and value.

        Example:
            >>> MLVA(n_common=4).get_params()["n_common"]
            4
        """
        return {name: getattr(self, name) for name in inspect.signature(MLVA).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments for the next fit.

        Args:
            **params: Any of those arguments.

        Returns:
            This model.

        Example:
            >>> MLVA().set_params(n_specific=4)
            MLVA(n_specific=4)
        """
        if unknown := params.keys() - self.get_params().keys():
            raise InputError(f"MLVA has no {min(unknown)!r}: choose from {list(self.get_params())}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = MLVA().get_params()
        changed = (f"{k}={v!r}" for k, v in self.get_params().items() if v != defaults[k])
        return f"MLVA({', '.join(changed)})"

    def fit(
        self,
        sensors: Sensors,
        y: None = None,
        *,
        warn: bool = True,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Fit on a reference batch.

        Args:
            sensors: One (n, d) array per sensor, row i of each from the same time. Further axes,
                as of video frames, are flattened.
            y: Ignored.
            warn: Whether to raise each of `warnings_` as an `MLVAWarning` too.
            names: What messages call the sensors; by default they are counted from 0.

        Returns:
            This model.

        Raises:
            InputError: If the arrays do not match, or hold nothing to learn from.

        Example:
            >>> from streammlva.synthetic.tori import tori
            >>> MLVA().fit(tori(400).sensors).shared_ > 0.9
            True
        """
        labels = sensor_labels(sensors, names)
        arrays = as_reference(sensors, labels)
        parameters = self._checked_parameters(len(arrays[0]))
        fit, self.embedding_ = fit_reference(arrays, labels, parameters)
        self._adopt(fit)
        for message in self.warnings_ if warn else []:
            warnings.warn(message, MLVAWarning, stacklevel=2)
        return self

    def fit_transform(self, sensors: Sensors, y: None = None) -> Separation:
        """Fit on a reference batch, and separate it.

        Args:
            sensors: One (n, d) array per sensor.
            y: Ignored.

        Returns:
            The `Separation` of those n windows.

        Example:
            >>> from streammlva.synthetic.tori import tori
            >>> MLVA().fit_transform(tori(400).sensors).common.shape
            (400, 2)
        """
        return self.fit(sensors).embedding_

    def transform(self, sensors: Sensors) -> Separation:
        """Separate new windows, without a refit.

        Args:
            sensors: One (m, d) array per sensor, or one (d,) vector each for a single window.
                A sensor that is missing may be None: the others then give the common coordinates.

        Returns:
            The `Separation` of those m windows, with NaN for what is a missing sensor's own.

        Example:
            >>> from streammlva.synthetic.tori import tori
            >>> out = MLVA().fit(tori(400).sensors).transform(tori(5, seed=1).sensors)
            >>> out.common.shape, out.specific[1].shape, out.residual[1].shape
            ((5, 2), (5, 2), (5, 3))
        """
        return self._fitted().separate(sensors)

    def transform_common(self, sensors: Sensors) -> tuple[np.ndarray, np.ndarray]:
        """Only the common variable of new windows, in about half the time of `transform`.

        Args:
            sensors: One (m, d) array per sensor.

        Returns:
            The (m, n_common) coordinates and the (m,) novelty.

        Example:
            >>> from streammlva.synthetic.tori import tori
            >>> common, novelty = MLVA().fit(tori(400).sensors).transform_common(tori(5).sensors)
            >>> common.shape, novelty.shape
            ((5, 2), (5,))
        """
        return self._fitted().locate(sensors)

    def align_to(self, previous: "MLVA", sensors: Sensors) -> Self:
        """Rotate the coordinates onto those of an earlier fit.

        Args:
            previous: A fit of the same sensors, with the same `n_common` and `n_specific`.
            sensors: One (m, d) array per sensor: the windows on which the two are compared.

        Returns:
            This model.

        Example:
            >>> from streammlva.synthetic.tori import tori
            >>> old, batch = MLVA().fit(tori(800, seed=1).sensors), tori(800, seed=2).sensors
            >>> new = MLVA().fit(batch).align_to(old, batch)
            >>> bool(np.abs(new.embedding_.common - old.transform(batch).common).mean() < 0.2)
            True
        """
        fit, earlier = self._fitted(), previous._fitted()
        if self._shape() != previous._shape():
            raise InputError(
                "only fits of the same sensors with the same n_common and n_specific can be aligned"
            )
        batch = as_batch(sensors, self.n_features_, fit.labels)
        if len(batch) < len(fit.labels) or not len(batch[0]):
            raise InputError("fits cannot be aligned on no windows: give some of the reference")
        self._adopt(align(replace(fit, continuity=None), earlier, batch))
        if hasattr(self, "embedding_"):
            unrotated = self.embedding_.rotated([undone.T for undone in fit.rotations])
            self.embedding_ = unrotated.rotated(self._fit.rotations)
        return self

    def save(self, path: File) -> None:
        """Write the model as versioned arrays.

        Args:
            path: A path, which is replaced whole or not at all, or a binary file.

        Example:
            >>> import io
            >>> from streammlva.synthetic.tori import tori
            >>> MLVA(n_common=4).fit(tori(400).sensors).save(file := io.BytesIO())
            >>> MLVA.load(file)
            MLVA(n_common=4)
        """
        write_arrays(path, self.to_arrays())

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a model; `save` has an example.

        Args:
            path: A path or a binary file.

        Returns:
            The fitted model, without `embedding_`.

        Raises:
            InputError: If the file is missing, damaged or from a newer release.
        """
        return cls.from_arrays(read_arrays(path))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The fitted model, to be stored in a container of your own.

        Returns:
            Named arrays, as in a model file.

        Example:
            >>> from streammlva.synthetic.tori import tori
            >>> MLVA.from_arrays(MLVA().fit(tori(400).sensors).to_arrays()).n_features_
            [3, 3]
        """
        return pack(self._fitted(), "mlva")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """Rebuild a model; `to_arrays` has an example.

        Args:
            arrays: What `to_arrays` gave. Other names are ignored.

        Returns:
            The fitted model, without `embedding_`.
        """
        try:
            fit = unpack(Fit, arrays, "mlva")
            model = cls(**vars(fit.parameters))
            model._adopt(fit)
            # Arrays that do not fit together fail here, and not later in a stream.
            model.transform([centre[None] for centre in fit.centres])
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError("the model's arrays are damaged: fit the model again") from error
        return model

    def _checked_parameters(self, n_windows: int) -> Parameters:
        if self.method not in METHODS:
            raise InputError(f"method must be one of {METHODS}, not {self.method!r}")
        most = min(MAX_COORDINATES, n_windows // 3)
        check_count("n_common", self.n_common, 1, most)
        check_count("n_specific", self.n_specific, 0, most)
        check_count("seed", self.seed, 0, 2**63 - 1)
        if self.n_neighbours is not None:
            check_count("n_neighbours", self.n_neighbours, 2, n_windows)
        if self.rank is not None:
            check_count("rank", self.rank, 1)
        return Parameters(**self.get_params())

    def _adopt(self, fit: Fit) -> None:
        self._fit = fit
        self.n_features_ = [len(centre) for centre in fit.centres]
        self.correlations_, self.loadings_ = fit.correlations, fit.loadings
        self.shared_, self.connected_ = fit.shared, fit.connected
        self.warnings_, self.notes_ = [*fit.warnings, *filter(None, [fit.doubt])], list(fit.notes)

    def _fitted(self) -> Fit:
        if not hasattr(self, "_fit"):
            raise InputError("this MLVA is not fitted yet: call fit or load first")
        return self._fit

    def _shape(self) -> tuple[list[int], int, int]:
        return self.n_features_, self._fit.parameters.n_common, self._fit.parameters.n_specific


def carry_on(model: MLVA, previous: MLVA | None, reference: list[np.ndarray]) -> None:
    """Make a new fit a stream's next: align it, and hand it the memory. It loses `embedding_`."""
    if previous:
        model.align_to(previous, reference)
    earlier = previous._fit.continuity if previous else None
    model._adopt(model._fit.continued(earlier, reference, vars(model).pop("embedding_")))
