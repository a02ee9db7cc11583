"""The fitted model: an immutable face for the core's handle."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NoReturn, TypeAlias, TypeVar, cast, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mrvr import _core as core
from mrvr._arrays import Data, Floats, Table, as_inputs, as_weights, is_ready
from mrvr._importance import importance_of
from mrvr._levels import Categories, Category, level_name
from mrvr._optional import is_dask
from mrvr._options import (
    KernelFunction,
    RandomState,
    boolean,
    choice,
    integer,
    precision_of,
    real,
    seed,
)

Path: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_Result = TypeVar("_Result")

_STEP = np.dtype(
    [
        ("basis", np.int64),
        ("action", "U10"),
        ("gain", np.float64),
        ("log_evidence", np.float64),
        ("n_vectors", np.int64),
    ]
)


class Model:
    """A fitted model, from `mrvr.fit` or `mrvr.load`. It is immutable and safe to share.

    It has U inputs, V outputs and M relevance vectors. Predictions for n points are shaped like the
    Y of the fit, (n, V) or (n,). They are NumPy arrays, or lazy Dask arrays if X is a Dask
    collection. `print(model)` gives a short report.
    """

    __module__ = "mrvr"  # So that pickles name nothing private.
    __slots__ = ("__weakref__", "_categories", "_handle")
    _categories: Categories
    _handle: core.Model

    def __init__(self, handle: core.Model) -> None:
        if not isinstance(handle, core.Model):
            raise TypeError("a Model comes from mrvr.fit or mrvr.load")
        self._hold(handle)

    @overload
    def predict(
        self,
        X: Data,
        return_std: Literal[False] = False,
        include_noise: bool = True,
        sample_weight: Data = None,
    ) -> Floats: ...
    @overload
    def predict(
        self,
        X: Data,
        return_std: Literal[True],
        include_noise: bool = True,
        sample_weight: Data = None,
    ) -> tuple[Floats, Floats]: ...
    @overload
    def predict(
        self, X: Data, return_std: bool, include_noise: bool = True, sample_weight: Data = None
    ) -> Floats | tuple[Floats, Floats]: ...
    def predict(
        self,
        X: Data,
        return_std: bool = False,
        include_noise: bool = True,
        sample_weight: Data = None,
    ) -> Floats | tuple[Floats, Floats]:
        """The predictive mean at each row of X, and with `return_std` the standard deviation.

        The std is that of a new observation, or of the function if `include_noise` is False. For an
        output with a range they are the median, and half the width of the central 68% interval.
        Here and below, `sample_weight` is that of each new observation, or one number for all.
        """
        # For a single point, the checks below would cost more than the prediction.
        if (
            return_std is False
            and include_noise is True
            and sample_weight is None
            and type(X) is np.ndarray
        ):
            return self._like_y(self._handle.predict(self._inputs(X)))
        return_std = boolean("return_std", return_std)
        include_noise = boolean("include_noise", include_noise)
        if is_dask(X):
            return self._lazily(
                self.predict, X, sample_weight, return_std=return_std, include_noise=include_noise
            )
        x = self._inputs(X)
        weights = as_weights(sample_weight, len(x))
        if not return_std:
            core.check_weights(weights, 0)
            return self._like_y(self._handle.predict(x))
        mean, std = self._handle.predict_std(x, include_noise, weights)
        return self._like_y(mean), self._like_y(std)

    def predict_cov(
        self, X: Data, include_noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        """The covariance between the outputs at each point, (n, V, V)."""
        if is_dask(X):
            return self._lazily(self.predict_cov, X, sample_weight, include_noise=include_noise)
        x = self._inputs(X)
        return self._handle.predict_cov(
            x, boolean("include_noise", include_noise), as_weights(sample_weight, len(x))
        )

    def predict_joint_cov(
        self, X: Data, include_noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        """Each output's covariance between the points, (n, n, V) or (n, n).

        Raises:
            MemoryError: If the result is too large. `sample` needs no such matrix.
        """
        x = self._inputs(X.compute() if is_dask(X) else X)
        by_output = self._handle.predict_joint_cov(
            x, boolean("include_noise", include_noise), as_weights(sample_weight, len(x))
        )
        return self._like_y(np.moveaxis(by_output, 0, -1))

    def predict_interval(
        self, X: Data, level: float = 0.95, include_noise: bool = True, sample_weight: Data = None
    ) -> tuple[Floats, Floats]:
        """The ends of the central interval that holds each output with probability `level`."""
        if is_dask(X):
            return self._lazily(
                self.predict_interval, X, sample_weight, level=level, include_noise=include_noise
            )
        x = self._inputs(X)
        low, high = self._handle.predict_interval(
            x,
            real("level", level),
            boolean("include_noise", include_noise),
            as_weights(sample_weight, len(x)),
        )
        return self._like_y(low), self._like_y(high)

    def sample(
        self,
        X: Data,
        n_samples: int = 1,
        random_state: RandomState = 0,
        include_noise: bool = True,
        sample_weight: Data = None,
    ) -> Floats:
        """Draws that are joint over points and outputs, (n_samples, n, V) or (n_samples, n)."""
        x = self._inputs(X.compute() if is_dask(X) else X)
        draws = self._handle.sample(
            x,
            integer("n_samples", n_samples),
            seed(random_state),
            boolean("include_noise", include_noise),
            as_weights(sample_weight, len(x)),
        )
        return self._like_y(draws)

    def gradient(
        self, X: Data, of: Literal["mean", "std"] = "mean", include_noise: bool = True
    ) -> Floats:
        """The derivatives of `predict`'s mean or std in each input, (n, V, U) or (n, U).

        They are in units of Y per unit of X. On a cusp, as at a centre of "matern12", each is the
        mean of the slopes on the two sides. They are 0 for a category and in a hole.

        Raises:
            ValueError: If the kernel is callable or precomputed.
        """
        if is_dask(X):
            return self._lazily(self.gradient, X, None, of=of, include_noise=include_noise)
        slopes = self._handle.gradient(
            self._inputs(X),
            choice("of", of, {"mean": False, "std": True}),
            boolean("include_noise", include_noise),
        )
        return slopes[:, 0] if self._handle.flat_output else slopes

    def novelty(self, X: Data) -> Floats:
        """How unlike the training rows each row of X is, (n,).

        It is a distance, and 1 is its 99th percentile on held-out training rows. Far above 1,
        neither the mean nor the std can be trusted.

        Raises:
            ValueError: If the fit did not learn its length scales, or was made before 0.3.
        """
        if is_dask(X):
            return self._lazily(self.novelty, X, None)
        return self._handle.novelty(self._inputs(X))[:, 0]

    def importance(self, X: Data) -> Floats:
        """Each input's total effect on the mean over the rows of X, (V, U) or (U,).

        It is in units of the output's sd. For independent inputs its square is the total Sobol
        index. For a channel of a spectrum it is the size of the standardised slope.

        Raises:
            ValueError: If X has fewer than two rows.
        """
        x = self._checked_inputs(X.compute() if is_dask(X) else X)
        if len(x) < 2:
            raise ValueError(f"X needs several rows, over which the inputs vary, but has {len(x)}")
        effects = importance_of(self._handle, x, self._categories)
        return effects[0] if self._handle.flat_output else effects

    def save(self, path: Path) -> None:
        """Writes a file that `mrvr.load` and C++ read. A failed save leaves the old file whole."""
        self._handle.save(_text_of(path))

    def export_c(
        self, path: Path, name: str = "model", dtype: Literal["float64", "float32"] = "float64"
    ) -> None:
        """Writes a C99 header that predicts one point and needs only libm, as safely as `save`.

        It defines `<name>_predict(x, mean)`, `<name>_predict_std(x, mean, std)`, `<name>_N_INPUTS`
        and `<name>_N_OUTPUTS`, and `<name>_novelty(x)` if the model has a novelty. The std includes
        the noise. With `dtype="float32"` they take and use nothing but `float`.

        Raises:
            ValueError: If `name` is no C identifier, or the kernel is callable, or `float` would
                round by over a third of the model's own error: fit with `precision="single"`.
        """
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {type(name).__name__}")
        self._handle.export_c(
            _text_of(path), name.encode(errors="backslashreplace"), precision_of(dtype)
        )

    @property
    def parts(self) -> tuple[Model, ...]:
        """The single expansions that make up the model. Usually that is just itself.

        `adapt` may give several, and exact outputs never share one with noisy ones. The kernel,
        metric, vectors, weights and history are then on each part.
        """
        count = self._handle.n_parts
        return (self,) if count == 1 else tuple(Model(self._handle.part(p)) for p in range(count))

    @property
    def outputs(self) -> NDArray[np.intp]:
        """(V,), ascending: the columns of Y that this model or part predicts."""
        return _read_only(self._handle.outputs, np.intp)

    @property
    def kernel(self) -> str:
        """The kernel's name, or "callable"."""
        return self._single("kernel").kernel

    @property
    def centres(self) -> Floats:
        """(M, U): where the bases sit. On the relevance vectors, unless `adapt` moved them."""
        return _read_only(self._single("centres").centres)

    @property
    def relevance_indices(self) -> NDArray[np.intp]:
        """(M,), ascending: rows of X, or columns of a design matrix."""
        return _read_only(self._single("relevance_indices").relevance_indices, np.intp)

    @property
    def relevance_vectors(self) -> Floats:
        """(M, U): the rows of X that the model keeps, with each level as its number."""
        return _read_only(self._single("relevance_vectors").relevance_vectors)

    @property
    def weights(self) -> Floats:
        """(M, V): the posterior mean weight of each relevance vector."""
        return _read_only(self._plain("weights").weights)

    @property
    def alpha(self) -> Floats:
        """(M,): the prior precision of each relevance vector."""
        return _read_only(self._plain("alpha").alpha)

    @property
    def intercept(self) -> Floats:
        """(V,): the constant term."""
        return _read_only(self._handle.intercept)

    @property
    def intercept_alpha(self) -> float:
        """The prior precision of the constant basis; inf when it is pruned."""
        return self._single("intercept_alpha").intercept_alpha

    @property
    def noise_cov(self) -> Floats:
        """(V, V): the noise covariance of a row of weight 1. MemoryError if that is too large."""
        return _read_only(self._handle.noise_cov)

    @property
    def noise_std(self) -> Floats:
        """(V,): the square roots of its diagonal, however many outputs there are."""
        return _read_only(self._handle.noise_std)

    @property
    def validated_rmse(self) -> Floats | None:
        """(V,): the error to expect on a new row. None if the error bars are not calibrated."""
        errors = self._handle.validated_rmse
        return _read_only(errors) if errors.size else None

    @property
    def outliers(self) -> NDArray[np.intp]:
        """Ascending rows of X in which `robust=True` found an outlier, which it left out."""
        return _read_only(self._handle.outliers, np.intp)

    @property
    def length_scale(self) -> Floats:
        """(U,), in X's own units."""
        return _read_only(self._plain("length_scale").length_scale)

    @property
    def projection(self) -> Floats | None:
        """(U, K), applied after the length scales, or None if the inputs are not mixed."""
        projection = self._plain("projection").projection
        return _read_only(projection) if projection.size else None

    @property
    def coef(self) -> Floats:
        """(U, V): the weight of each input. For the linear kernel only."""
        if self._single("coef").kernel != "linear":
            raise AttributeError('coef exists only for kernel="linear"')
        return _read_only(self._plain("coef").coef)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood of the training data."""
        return self._handle.log_evidence

    @property
    def n_iter(self) -> int:
        """The steps that the search took."""
        return self._handle.n_iter

    @property
    def converged(self) -> bool:
        """False if a cap or the callback ended the fit."""
        return self._handle.converged

    @property
    def history(self) -> NDArray[np.void]:
        """One record per step: basis, action, gain, log_evidence and n_vectors."""
        return _read_only(self._single("history").history, _STEP)

    @property
    def input_names(self) -> tuple[str, ...] | None:
        """The column names of X, if it had any."""
        return tuple(self._handle.input_names) or None

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The column names of Y, if it had any."""
        return tuple(self._handle.output_names) or None

    @property
    def levels(self) -> dict[str | int, dict[str, float]]:
        """For each category, by its name or else its position: the number of each level.

        Those numbers stand for the levels in a plain array, in C++ and in C.
        """
        names = self.input_names
        return {names[u] if names else u: dict(own.numbers) for u, own in self._categories.items()}

    def __repr__(self) -> str:
        return self._handle.report()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"cannot set {name!r}: a Model is immutable")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"cannot delete {name!r}: a Model is immutable")

    # The handle itself is never pickled: its class is private, and may change.
    def __getstate__(self) -> tuple[bytes, KernelFunction | None]:
        return self._handle.__getstate__()

    def __setstate__(self, state: tuple[bytes, KernelFunction | None]) -> None:
        self._hold(core.restore(state))

    def _hold(self, handle: core.Model) -> None:
        categories = {
            u: Category({name or str(level_name(number)): number for name, number in levels})
            for u, levels in handle.levels.items()
        }
        object.__setattr__(self, "_handle", handle)
        object.__setattr__(self, "_categories", categories)

    def _single(self, attribute: str) -> core.Model:
        if (count := self._handle.n_parts) > 1:
            raise AttributeError(
                f"{attribute} belongs to one expansion, but this model has {count}; "
                "ask each of model.parts"
            )
        return self._handle

    def _plain(self, attribute: str) -> core.Model:
        if not self._single(attribute).is_plain:
            raise AttributeError(
                f"{attribute} belongs to a sum of one kernel over the centres, but "
                'adapt="all", spectra=True, a category, a period or a range gave this model '
                "another form, which print(model) describes"
            )
        return self._handle

    def _inputs(self, X: Data, name: str = "X", first_row: int = 0) -> Table:
        fits = is_ready(X) and (X.ndim == 2 or (X.ndim == 1 and self._handle.n_inputs == 1))
        if fits and not self._categories:
            return cast(Table, X if X.ndim == 2 else X[:, np.newaxis])
        names, n_inputs = self.input_names, self._handle.n_inputs
        return as_inputs(X, names, n_inputs, name, first_row, self._missing(), self._categories)

    def _checked_inputs(self, X: Data, name: str = "X", first_row: int = 0) -> Table:
        """For a caller that does not pass them straight to the core, which would check them."""
        x = self._inputs(X, name, first_row)
        core.check_finite(x, name, first_row, self._missing())
        return x

    def _missing(self) -> core.Missing:
        return core.Missing.impute if self._handle.imputes else core.Missing.refuse

    def _like_y(self, values: Floats) -> Floats:
        return values[..., 0] if self._handle.flat_output else values

    def _lazily(
        self, method: Callable[..., _Result], X: Data, weights: Data, **options: object
    ) -> _Result:
        from mrvr._dask_predict import predict_on_workers

        return cast(
            _Result,
            predict_on_workers(X, weights, self._checked_inputs, partial(method, **options)),
        )


def load(path: Path) -> Model:
    """Reads a model that `Model.save` or C++ wrote. Loading runs no code.

    Raises:
        ValueError: If the file is truncated, damaged, not a model, or from a newer version.
    """
    return Model(core.load(_text_of(path)))


def _text_of(path: Path) -> str:
    text = os.fsdecode(path)
    if "\0" in text:  # The bindings would only say that its type is wrong.
        raise ValueError("path must not contain a null character")
    return text


def _read_only(values: Any, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    array = np.asarray(values, dtype=dtype)
    array.flags.writeable = False
    return array
