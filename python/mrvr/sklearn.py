"""mrvr as a scikit-learn regressor. Needs the extra mrvr[sklearn]."""

import typing as _typing

import numpy as _np

from mrvr import _arrays, _core, _fit, _labels, _model, _optional, _options, _progress

with _optional.needs_extra("sklearn", "scikit-learn>=1.6"):
    from sklearn import base as _base
    from sklearn import exceptions as _exceptions
    from sklearn import metrics as _metrics
    from sklearn import utils as _utils
    from sklearn.utils import validation as _validation

__all__ = ["RelevanceVectorRegressor"]


class _ConvergenceWarning(_fit.ConvergenceWarning, _exceptions.ConvergenceWarning):  # type: ignore[misc]
    """A filter for either package's warning catches it."""


_ConvergenceWarning.__name__ = "ConvergenceWarning"  # What Python prints before the message.


class _TwoSpreadsError(ValueError, RuntimeError):
    """mrvr's kind of error for a bad argument, and what scikit-learn's own process raises."""


class RelevanceVectorRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[misc]
    """A thin adaptor over `mrvr.fit`, which documents the parameters.

    With `warm_start`, each fit takes the last one's model as its `start`. A clone has none, so
    nothing of a test fold reaches a fit in cross-validation.

    Attributes:
        model_: The fitted `mrvr.Model`.
        n_iter_: The steps that the search took.
        n_features_in_: The number of inputs.
        feature_names_in_: Their names, if X had column names that are all strings.
        coef_: For the linear kernel, (n_features,) or (n_targets, n_features).
        intercept_: Likewise a number, or (n_targets,).
    """

    # For an estimator that was pickled before it had these.
    missing: _options.Missing = "raise"
    robust = False
    adapt: _options.Adapt = False
    warm_start = False
    categorical: _options.Categorical = None
    periodic: _options.Periodic = None
    output_range: _options.OutputRange = None
    spectra = False
    precision: _options.Precision = "double"

    # Under metadata routing, `groups` is for the splitter unless set_fit_request asks for it.
    __metadata_request__fit: _typing.ClassVar = {"groups": False}

    def __init__(
        self,
        *,
        noise: _typing.Literal["full", "diagonal"] = "full",
        kernel: str | _options.KernelFunction = "rbf",
        degree: int = 3,
        coef0: float = 1.0,
        length_scale: _arrays.Data = "auto",
        whiten: _options.Switch = "auto",
        search: _typing.Literal["auto", "paper"] = "auto",
        normalize_y: bool = True,
        fit_intercept: bool = True,
        noise_cov: _arrays.Data = None,
        calibrate: _options.Switch = "auto",
        max_vectors: int | None = None,
        max_candidates: int | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        n_threads: int | None = None,
        random_state: _options.RandomState = 0,
        progress: _options.Switch = "auto",
        callback: _progress.Callback | None = None,
        missing: _options.Missing = "raise",
        robust: bool = False,
        adapt: _options.Adapt = False,
        warm_start: bool = False,
        categorical: _options.Categorical = None,
        periodic: _options.Periodic = None,
        output_range: _options.OutputRange = None,
        spectra: bool = False,
        precision: _options.Precision = "double",
    ) -> None:
        self.noise = noise
        self.kernel = kernel
        self.degree = degree
        self.coef0 = coef0
        self.length_scale = length_scale
        self.whiten = whiten
        self.search = search
        self.normalize_y = normalize_y
        self.fit_intercept = fit_intercept
        self.noise_cov = noise_cov
        self.calibrate = calibrate
        self.max_vectors = max_vectors
        self.max_candidates = max_candidates
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.random_state = random_state
        self.progress = progress
        self.callback = callback
        self.missing = missing
        self.robust = robust
        self.adapt = adapt
        self.warm_start = warm_start
        self.categorical = categorical
        self.periodic = periodic
        self.output_range = output_range
        self.spectra = spectra
        self.precision = precision

    def fit(
        self,
        X: _arrays.Data,
        y: _arrays.Data,
        sample_weight: _arrays.Data = None,
        groups: _arrays.Data = None,
    ) -> "RelevanceVectorRegressor":
        """A weight is a precision, not a repeat count: it divides the row's noise covariance."""
        # A subclass may offer only some of the options.
        options = {**(_fit.fit.__kwdefaults__ or {}), **self.get_params(deep=False)}
        warm = _options.boolean("warm_start", options.pop("warm_start", False))
        start = getattr(self, "model_", None) if warm else None
        _validation.validate_data(self, X, y, reset=start is None, skip_check_array=True)
        X, y = self._checked(X, "X"), self._checked(y, "y")
        options.update(sample_weight=sample_weight, groups=groups, start=start)
        self.model_: _model.Model = _fit.fit_and_warn(X, y, _ConvergenceWarning, **options)
        self.n_iter_ = self.model_.n_iter
        self.validated_rmse_ = self.model_.validated_rmse
        return self

    def predict(
        self,
        X: _arrays.Data,
        return_std: bool = False,
        return_cov: bool = False,
        sample_weight: _arrays.Data = None,
    ) -> _arrays.Floats | tuple[_arrays.Floats, _arrays.Floats]:
        """The predictive mean, and on request its standard deviation or else its covariance between
        the points, (n, n) or (n, n, n_targets).

        Both include the noise of a new observation with this `sample_weight`.
        """
        X = self._points(X)
        if not _options.boolean("return_cov", return_cov):
            return self.model_.predict(X, return_std, sample_weight=sample_weight)
        if _options.boolean("return_std", return_std):
            raise _TwoSpreadsError("at most one of return_std and return_cov can be True")
        return self.model_.predict(X), self.model_.predict_joint_cov(X, sample_weight=sample_weight)

    def sample_y(
        self, X: _arrays.Data, n_samples: int = 1, random_state: _options.RandomState = 0
    ) -> _arrays.Floats:
        """Joint draws of new observations, (n, n_samples) or (n, n_targets, n_samples)."""
        X = self._points(X)
        return _np.moveaxis(self.model_.sample(X, n_samples, random_state), 0, -1)

    @property
    def coef_(self) -> _arrays.Floats:
        model = self._linear_model("coef_")
        coef = _np.empty((self.n_features_in_, len(model.intercept)))
        for part in model.parts:
            coef[:, part.outputs] = part.coef
        return model._like_y(coef).T

    @property
    def intercept_(self) -> float | _arrays.Floats:
        model = self._linear_model("intercept_")
        return model._like_y(model.intercept.copy())[()]

    def score(self, X: _arrays.Data, y: _arrays.Data, sample_weight: _arrays.Data = None) -> float:
        """The mean of the outputs' R². If `missing` allows, each is over its measured values."""
        if self.missing == "raise":
            return float(super().score(X, y, sample_weight))
        observed = _arrays.as_table(y, "y", missing=_core.Missing.skip)[0]
        predicted = _arrays.as_table(self.predict(X), "X")[0]
        if observed.shape != predicted.shape:
            raise ValueError(f"y has shape {observed.shape}, but the prediction {predicted.shape}")
        weights = _arrays.as_weights(1 if sample_weight is None else sample_weight, len(observed))
        scores = [
            _metrics.r2_score(observed[rows, v], predicted[rows, v], sample_weight=weights[rows])
            for v, rows in enumerate(~_np.isnan(observed.T))
            if _np.count_nonzero(weights[rows]) > 1  # R² needs two values.
        ]
        return float(_np.mean(scores)) if scores else _np.nan

    def __sklearn_tags__(self) -> _utils.Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.pairwise = isinstance(self.kernel, str) and self.kernel == "precomputed"
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    def _linear_model(self, attribute: str) -> _model.Model:
        _validation.check_is_fitted(self, "model_")
        if self.model_.parts[0].kernel != "linear":
            raise AttributeError(f'{attribute} exists only for kernel="linear"')
        self.model_.parts[0]._plain(attribute)
        return self.model_

    def _points(self, X: _arrays.Data) -> _arrays.Data:
        _validation.check_is_fitted(self, "model_")
        X = self._checked(X, "X")
        _validation.validate_data(self, X, reset=False, skip_check_array=True)
        return X

    def _checked(self, values: _arrays.Data, name: str) -> _arrays.Data:
        """Arrays get scikit-learn's errors. What its conversion would damage is left to mrvr:
        the names and dates of a DataFrame, a mask, and levels. So is NaN in y."""
        is_x = name == "X"
        labelled = _labels.is_frame(values) or (_labels.is_series(values) and not is_x)
        if labelled or _np.ma.is_masked(values):
            return values
        model = getattr(self, "model_", None)
        has_levels = is_x and (self.categorical is not None or bool(model and model.levels))
        is_finite = is_x and not has_levels and ("allow-nan" if self.missing == "impute" else True)
        checked = _utils.check_array(
            values,
            dtype=None if has_levels else "numeric",
            ensure_2d=is_x,
            ensure_all_finite=is_finite,
            estimator=self,
            input_name=name,
        )
        # One text among a list's numbers would have turned them all into text.
        return values if has_levels and isinstance(values, list | tuple) else checked
