"""The methods that mrvr is measured against, behind one interface."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from fastrvm import RVR
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info

from problems import Array, column_sds, standardised

FOLDS = KFold(5, shuffle=True, random_state=0)


@dataclass(frozen=True)
class Fitted:
    """`predict` gives the mean and the std with noise, each (n, V)."""

    predict: Callable[[Array], tuple[Array, Array]]
    rows_kept: int | None


Method = Callable[[Array, Array], Fitted]


def describe_peer_blas() -> str:
    """Name the OpenBLAS kernel of fastrvm, whose old OpenBLAS can misjudge a newer CPU."""
    libraries = [info for info in threadpool_info() if info["internal_api"] == "openblas"]
    own = {info["architecture"] for info in libraries if "fastrvm" in info["filepath"]}
    others = {info["architecture"] for info in libraries} - own
    text = f"fastrvm's OpenBLAS kernel: {', '.join(own) or 'not its own'}."
    if own and others:
        best = others.pop()
        text += f" NumPy chose {best}: for a fair race set OPENBLAS_CORETYPE={best}."
    return text


def on_standardised(method: Method) -> Method:
    """Give `method` standardised columns, and report its predictions in Y's units."""

    def fit(X: Array, Y: Array) -> Fitted:
        x_mean, x_sd, y_mean, y_sd = X.mean(axis=0), column_sds(X), Y.mean(axis=0), column_sds(Y)
        inner = method((X - x_mean) / x_sd, (Y - y_mean) / y_sd)

        def predict(X_new: Array) -> tuple[Array, Array]:
            mean, std = inner.predict((X_new - x_mean) / x_sd)
            return mean * y_sd + y_mean, std * y_sd

        return Fitted(predict, inner.rows_kept)

    return fit


def fastrvm(X: Array, Y: Array, length_scale: float) -> Fitted:
    """One fit per output."""
    gamma = 0.5 / length_scale**2
    models = [RVR(kernel="rbf", gamma=gamma, fit_intercept=True).fit(X, y) for y in Y.T]

    def predict_one(model: RVR, X_new: Array) -> tuple[Array, Array]:
        if model.n_relevance_ == 0:  # Its own predict raises when only the constant is left.
            return np.full(len(X_new), model.intercept_), np.full(len(X_new), model.beta_**-0.5)
        mean, std = model.predict(X_new, return_std=True)
        return mean, std

    def predict(X_new: Array) -> tuple[Array, Array]:
        means, stds = zip(*(predict_one(model, X_new) for model in models), strict=True)
        return np.column_stack(means), np.column_stack(stds)

    return Fitted(predict, len({row for model in models for row in model.relevance_}))


def gaussian_process(
    X: Array, Y: Array, least_noise: float = 1e-5, per_input: bool = False
) -> Fitted:
    """scikit-learn's, with one RBF kernel for all outputs, tuned by its marginal likelihood."""
    widths = np.full(X.shape[1] if per_input else 1, np.sqrt(X.shape[1]))
    kernel = ConstantKernel() * RBF(widths) + WhiteKernel(0.1, (least_noise, 10))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = GaussianProcessRegressor(kernel).fit(X, Y)

    def predict(X_new: Array) -> tuple[Array, Array]:
        mean, std = model.predict(X_new, return_std=True)
        return mean.reshape(len(X_new), -1), std.reshape(len(X_new), -1)

    return Fitted(predict, len(X))


def pls(X: Array, Y: Array) -> Fitted:
    """1 to 25 components chosen on inner folds, whose RMSE then serves as a constant std."""
    folds = list(FOLDS.split(X))
    most = min(25, *(np.linalg.matrix_rank(X[train] - X[train[0]]) for train, _ in folds))

    def validate(components: int) -> tuple[float, int, Array]:
        held_out = np.empty_like(Y)
        for train, test in folds:
            held_out[test] = PLSRegression(components).fit(X[train], Y[train]).predict(X[test])
        score = float(np.mean([r2_score(Y[test], held_out[test]) for _, test in folds]))
        return score, components, np.sqrt(np.mean((held_out - Y) ** 2, axis=0))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, components, std = max(validate(k) for k in range(1, most + 1))
        model = PLSRegression(components).fit(X, Y)
    return Fitted(lambda X_new: (model.predict(X_new), np.tile(std, (len(X_new), 1))), None)


def _preprocessings(X: Array) -> list[Callable[[Array], Array]]:
    """Raw, SNV or MSC to the mean of X, each alone or with one of five Savitzky-Golay filters."""
    reference = X.mean(axis=0) - X.mean()

    def snv(x: Array) -> Array:
        return standardised(x.T).T

    def msc(x: Array) -> Array:
        gains = x @ reference / (reference @ reference)
        return np.asarray((x - x.mean(axis=1, keepdims=True)) / gains[:, np.newaxis])

    def filtered(correct: Callable[[Array], Array], width: int, order: int, x: Array) -> Array:
        return np.asarray(savgol_filter(correct(x), width, 2, order))

    corrections: list[Callable[[Array], Array]] = [np.asarray, snv, msc]
    filters = (11, 0), (7, 1), (21, 1), (11, 2), (25, 2)
    return corrections + [partial(filtered, one, *own) for one in corrections for own in filters]


def _nested_pls(X: Array, y: Array, X_new: Array) -> Array:
    """A column of predictions for each number of components, up to 25."""
    model = PLSRegression(25, scale=False).fit(X, y)
    return np.asarray(y.mean() + np.cumsum(model.transform(X_new) * model.y_loadings_, axis=1))


def tuned_pls(X: Array, Y: Array) -> Callable[[Array], Array]:
    """Each output has the preprocessing and the components that are best on inner folds."""
    views = _preprocessings(X)

    def best_for(y: Array) -> Callable[[Array], Array]:
        squares = np.zeros((len(views), 25))
        for view, own in zip(views, squares, strict=True):
            Z = view(X)
            for fit, test in FOLDS.split(X):
                own += np.sum((_nested_pls(Z[fit], y[fit], Z[test]).T - y[test]) ** 2, axis=1)
        v, k = divmod(int(squares.argmin()), 25)
        return lambda X_new: _nested_pls(views[v](X), y, views[v](X_new))[:, k]

    predictors = [best_for(y) for y in Y.T]
    return lambda X_new: np.column_stack([predict(X_new) for predict in predictors])


def default_nystroem(X: Array, Y: Array) -> Callable[[Array], Array]:
    """What one would try first: 2000 features of standardised inputs, and eight penalties."""
    features = Nystroem(gamma=1 / X.shape[1], n_components=2000, random_state=0)
    model = make_pipeline(StandardScaler(), features, RidgeCV(np.logspace(-6, 1, 8))).fit(X, Y)
    return lambda X_new: model.predict(X_new).reshape(len(X_new), -1)


def nystroem_ridge(X: Array, Y: Array, length_scale: float, rows: int) -> Callable[[Array], Array]:
    """RBF features at random rows, then ridge with each output's best leave-one-out penalty."""
    features = Nystroem(gamma=0.5 / length_scale**2, n_components=rows, random_state=0)
    ridge = RidgeCV(np.logspace(-10, 1, 12), alpha_per_target=True)
    predict: Callable[[Array], Array] = make_pipeline(features, ridge).fit(X, Y).predict
    return predict
