"""The entry point: from data and options to a Model."""

from __future__ import annotations

from typing import Any, Literal

from mrvr import _core as core
from mrvr._arrays import Data, Table, as_table, as_weights
from mrvr._categories import find_categories
from mrvr._groups import as_groups
from mrvr._model import Model
from mrvr._optional import is_dask
from mrvr._options import (
    Adapt,
    Categorical,
    KernelFunction,
    Missing,
    OutputRange,
    Periodic,
    Precision,
    RandomState,
    Switch,
    add_categories,
    core_options,
    missing_in_x,
    refuse,
)
from mrvr._progress import Callback, Monitor
from mrvr._warnings import warn


class ConvergenceWarning(UserWarning):
    """A cap ended the search. The model is usable, but a better one may exist."""

    __module__ = "mrvr"


def fit(
    X: Data,
    Y: Data,
    *,
    noise: Literal["full", "diagonal"] = "full",
    kernel: str | KernelFunction = "rbf",
    degree: int = 3,
    coef0: float = 1.0,
    length_scale: Data = "auto",
    whiten: Switch = "auto",
    search: Literal["auto", "paper"] = "auto",
    normalize_y: bool = True,
    fit_intercept: bool = True,
    noise_cov: Data = None,
    sample_weight: Data = None,
    calibrate: Switch = "auto",
    max_vectors: int | None = None,
    max_candidates: int | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    n_threads: int | None = None,
    random_state: RandomState = 0,
    progress: Switch = "auto",
    callback: Callback | None = None,
    groups: Data = None,
    missing: Missing = "raise",
    robust: bool = False,
    adapt: Adapt = False,
    start: Model | None = None,
    categorical: Categorical = None,
    periodic: Periodic = None,
    output_range: OutputRange = None,
    spectra: bool = False,
    precision: Precision = "double",
) -> Model:
    """Fits a sparse Bayesian kernel model whose outputs share their relevance vectors.

    Args:
        X: Inputs, (N, U) or (N,): an array, a list, a labelled table or a Dask collection. The
            text columns of a labelled table are categories.
        Y: Outputs, (N, V) or (N,). Predictions are shaped like Y.
        noise: "full" learns one V x V noise covariance, "diagonal" one variance per output.
        kernel: "rbf", "matern12", "matern32", "matern52", "thin_plate", "linear", "poly", a
            callable k(A, B) that returns a matrix, or "precomputed" if X is a design matrix.
        degree: Of the "poly" kernel.
        coef0: Of the "poly" kernel.
        length_scale: A number or one per input, in X's own units. "auto" learns them. A labelled
            Series is matched to X's columns by name, as is a labelled `noise_cov` to Y's.
        whiten: Partly decorrelate the scaled inputs. "auto": with an automatic length scale, learn
            whether to whiten or to mix the inputs. False leaves `projection` None.
        search: "auto" is the fastest way to the best optimum. "paper" follows the paper's
            listings step for step.
        normalize_y: Centre and scale each output for the fit. Results are in Y's own units.
        fit_intercept: Offer the constant basis.
        noise_cov: Known noise, held fixed: a variance, one per output, or a V x V matrix. An
            output with 0 is exact: the model passes through every run, and its std there is nil.
        sample_weight: Row n has noise covariance noise_cov / sample_weight[n]; 0 drops the row.
        calibrate: Correct the predictive variance by held-out errors. "auto": if the length scale
            is automatic or the model interpolates. False gives the paper's formula.
        max_vectors: Cap on the relevance vectors, which trades accuracy for size. None is
            automatic, here and below.
        max_candidates: Cap on the rows that may become relevance vectors.
        tol: The least gain worth a step (0.01 nats), or for search="paper" the least change in
            log alpha (0.1).
        max_iter: Cap on the steps of the search.
        n_threads: By default the cores this process may use, capped by OMP_NUM_THREADS.
        random_state: An integer, a NumPy Generator or RandomState, or None for fresh entropy.
        progress: A bar on stderr. "auto": on long fits in a terminal or notebook.
        callback: Called with a `Progress`. Returning True stops the fit and keeps the model so far.
        groups: A label for each row, such as the sample that was scanned. Rows of a group share
            part of their error, and predictions are for a new group. Equal rows of X need none.
        missing: "skip" takes NaN, null or a mask in Y as not measured, and the rest of the row
            still counts. "impute" also fills holes in X, in the fit and in predictions, where they
            widen the error bars.
        robust: Find outliers in Y, such as typos and sentinels, and leave them out.
            `model.outliers` lists their rows.
        adapt: Take whichever form predicts held-out rows best: another kernel, a metric for each
            cluster of outputs (`model.parts`), optimised centres, and noise that varies with x.
            "all" also learns the kernel's form: a trend, periods, warped inputs, a second term,
            other outputs as the trend of a scarce one, noise that no `sample_weight` lowers, and a
            log or logit scale for Y.
        start: An earlier model of the same inputs and outputs. X and Y are still all the data. If
            most of them are its rows, and the options are the same, the fit begins from its
            hyperparameters and vectors, and is several times as fast.
        categorical: Names or positions of further columns of X that hold unordered levels.
        periodic: The period of each input that has one, by name or position: {"heading": 360}.
        output_range: (low, high) for all outputs, or a list with a pair or None for each. An end
            may be infinite. No prediction leaves the range, and `predict` gives the median.
        spectra: The columns of X are the channels of a raw spectrum, in order. The fit learns its
            own smoothing, derivatives and scatter correction, and which bands matter.
        precision: "single" keeps the weights small enough for `export_c(dtype="float32")`.

    Raises:
        ValueError: For bad data or a bad option, which the message names.

    Warns:
        ConvergenceWarning: If a cap ended the search.
        UserWarning: If the kernel is so narrow that the model interpolates, or the model misses
            its training values by far more than `noise_cov` allows, or it cannot be evaluated in
            the `precision` asked for, or two levels differ only in letter case.
    """
    return fit_and_warn(
        X,
        Y,
        ConvergenceWarning,
        sample_weight=sample_weight,
        groups=groups,
        start=start,
        progress=progress,
        callback=callback,
        noise=noise,
        kernel=kernel,
        degree=degree,
        coef0=coef0,
        length_scale=length_scale,
        whiten=whiten,
        search=search,
        normalize_y=normalize_y,
        fit_intercept=fit_intercept,
        noise_cov=noise_cov,
        calibrate=calibrate,
        max_vectors=max_vectors,
        max_candidates=max_candidates,
        tol=tol,
        max_iter=max_iter,
        n_threads=n_threads,
        random_state=random_state,
        missing=missing,
        robust=robust,
        adapt=adapt,
        categorical=categorical,
        periodic=periodic,
        output_range=output_range,
        spectra=spectra,
        precision=precision,
    )


def fit_and_warn(
    X: Data,
    Y: Data,
    category: type[ConvergenceWarning],
    *,
    sample_weight: Data,
    groups: Data,
    start: Model | None,
    progress: Switch,
    callback: Callback | None,
    **settings: Any,
) -> Model:
    """`fit`, whose convergence warning has this category."""
    options = core_options(X, Y, **settings)
    if not (start is None or isinstance(start, Model)):
        refuse("start", "None or a Model from mrvr.fit or mrvr.load", start)
    with Monitor(progress, callback) as monitor:
        options.callback = monitor if monitor.wanted else None
        if any(map(is_dask, (X, Y, sample_weight, groups))):
            if groups is not None:
                raise ValueError(
                    "groups cannot be combined with Dask collections, whose chunks would cut "
                    "groups apart; pass arrays in memory or memory maps"
                )
            if start is not None:
                raise ValueError(
                    "start cannot be combined with Dask collections, whose rows it cannot look up; "
                    "leave it out, or pass arrays in memory or memory maps"
                )
            from mrvr._dask_fit import fit_on_workers

            handle = fit_on_workers(X, Y, sample_weight, options)
        else:
            x, y = read_rows(X, Y, sample_weight, groups, options)
            handle = core.fit(x, y, options, None if start is None else start._handle)

    warn_of(handle, category)
    return Model(handle)


def warn_of(model: core.Model, category: type[ConvergenceWarning]) -> bool:
    """Says whether there was anything to warn of."""
    if model.convergence_warning:
        warn(model.convergence_warning, category)
    for message in model.warnings:
        warn(message)
    return bool(model.convergence_warning or model.warnings)


def read_rows(
    X: Data, Y: Data, weights: Data, groups: Data, options: core.Options
) -> tuple[Table, Table]:
    """X and Y from memory. What else belongs to the rows goes into the options."""
    add_categories(options, categories := find_categories(X, options.categorical))
    x, _ = as_table(X, "X", 0, missing_in_x(options), categories)
    y, options.flat_output = as_table(Y, "Y", missing=options.missing)
    options.sample_weight = as_weights(weights, len(x))
    options.groups = as_groups(groups, len(x))
    return x, y
