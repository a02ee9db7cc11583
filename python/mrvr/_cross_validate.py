"""Cross-validation by true refits."""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrvr import _core as core
from mrvr._arrays import Data, Table
from mrvr._fit import ConvergenceWarning, fit, read_rows, warn_of
from mrvr._held_out import CrossValidation, narrowest_intervals
from mrvr._optional import is_dask
from mrvr._options import core_options, integer, refuse
from mrvr._progress import Monitor


def cross_validate(X: Data, Y: Data, folds: int = 10, **options: Any) -> CrossValidation:
    """Predicts each row by a model that was fitted, from nothing, on the other folds.

    The folds are drawn from `random_state`. The rows of a group stay in one fold, and without
    `groups` so do rows with the same X.

    Args:
        X: Inputs, as for `fit`, but no Dask collection.
        Y: Outputs, likewise.
        folds: From 2 up to the number of rows. If there are fewer groups, each is a fold.
        **options: Those of `fit`, but for `start`. The progress bar counts the folds.

    Raises:
        ValueError: For bad data or a bad option, which the message names.
        RuntimeError: If the callback stops a fit, whose errors would mean nothing.
    """
    defaults = fit.__kwdefaults__ or {}
    if unknown := sorted(set(options) - set(defaults)):
        raise TypeError(f"cross_validate() got an unexpected keyword argument {unknown[0]!r}")
    options = {**defaults, **options}
    weights, groups = options.pop("sample_weight"), options.pop("groups")
    progress, callback = options.pop("progress"), options.pop("callback")
    if options.pop("start") is not None:
        raise ValueError("cross_validate takes no start, which may have seen the held-out rows")
    if any(map(is_dask, (X, Y, weights, groups))):
        raise ValueError("cross_validate needs its data in memory: compute the Dask collections")
    settings = core_options(X, Y, **options)
    x, y = read_rows(X, Y, weights, groups, settings)
    core.check_fit(x, y, settings)
    weights = np.array(settings.sample_weight) if len(settings.sample_weight) else np.ones(len(x))
    fold = _folds(x, weights > 0, folds, settings)

    n_folds = int(fold.max()) + 1
    mean, std = np.empty((2, *y.shape))
    narrowest = np.empty(y.shape, np.uint8)
    novelty, times_left_out = np.full(len(x), np.nan), np.zeros(len(x))
    warned = False
    with Monitor(progress, None) as bar:
        for k in range(n_folds):
            bar("validate", k, n_folds, 0, 0)
            test = fold == k
            # A weight of 0 drops a row, and the others keep their numbers.
            settings.sample_weight = np.where(test, 0, weights)
            model = _fit_without(k, x, y, settings, Monitor(False, callback))
            own = np.where(weights > 0, weights, weights.max())[test]
            mean[test], std[test] = model.predict_std(x[test], True, own)
            narrowest[test] = narrowest_intervals(model, x[test], y[test], own)
            if model.has_novelty:
                novelty[test] = model.novelty(x[test])[:, 0]
            times_left_out[model.outliers] += 1
            warned = warned or warn_of(model, ConvergenceWarning)  # The folds would repeat it.
        bar("validate", n_folds, n_folds, 0, 0)

    observed = np.where(weights[:, np.newaxis] > 0, y.astype(float), np.nan)
    like_y = (values[:, 0] if settings.flat_output else values for values in (observed, mean, std))
    arrays: list[Table] = [*like_y, novelty, fold]
    for array in arrays:
        array.flags.writeable = False
    return CrossValidation(
        *arrays,
        _narrowest=narrowest,
        _outliers=np.flatnonzero(2 * times_left_out > n_folds - 1),
        _names=tuple(settings.output_names or (f"y{v}" for v in range(y.shape[1]))),
    )


def _folds(
    x: Table, counted: NDArray[np.bool_], folds: object, settings: core.Options
) -> NDArray[np.intp]:
    """Each row's. They have about equal numbers of `counted` rows."""
    allowed = f"an integer from 2 to the number of rows, {counted.sum()}"
    n_folds = integer("folds", folds, allowed)
    if not 2 <= n_folds <= counted.sum():
        refuse("folds", allowed, folds)
    sets = (
        np.array(settings.groups) if settings.groups else _replicates(x, counted, n_folds, settings)
    )
    sizes = np.bincount(sets, counted)
    order = np.random.default_rng(settings.random_state).permutation(len(sizes))
    fold_of_set = np.empty(len(sizes), np.intp)
    filled = [(0.0, k) for k in range(min(n_folds, int(np.count_nonzero(sizes))))]
    for one in order[np.argsort(-sizes[order], kind="stable")]:
        size, k = filled[0]
        fold_of_set[one] = k
        heapq.heapreplace(filled, (size + sizes[one], k))
    return fold_of_set[sets]


def _replicates(
    x: Table, counted: NDArray[np.bool_], n_folds: int, settings: core.Options
) -> NDArray[np.intp]:
    """A number for each row, equal where X is. But if X has few values, or only categories, new
    rows will repeat those too, and each row stands alone."""
    rows = np.ascontiguousarray(np.nan_to_num(x, nan=np.inf) + 0)  # One NaN, and one zero.
    sets = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)[1]
    is_discrete = len(settings.categorical) == x.shape[1]
    return np.arange(len(x)) if is_discrete or len(set(sets[counted])) < n_folds else sets


def _fit_without(
    k: int, x: Table, y: Table, settings: core.Options, monitor: Monitor
) -> core.Model:
    settings.callback = monitor if monitor.wanted else None
    try:
        model = core.fit(x, y, settings, None)
    except ValueError as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # From a function of the user's.
            raise
        raise ValueError(f"in the fit without fold {k}: {error}") from error
    if monitor.stopped and not model.converged:
        raise RuntimeError(f"the callback stopped the fit without fold {k}, so there is no result")
    return model
