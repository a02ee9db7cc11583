"""An exact Gaussian process with a Matérn 5/2 kernel and a scale for each input.

All outputs share the kernel and the ratio of noise to signal, and each has its own amplitude. The
columns must be standardised.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from peers import Fitted
from problems import Array


def matern(A: Array, B: Array) -> tuple[Array, Array]:
    """The kernel k(r) between the rows, and −k′(r)/r."""
    r = 5**0.5 * cdist(A, B)
    decay = np.exp(-r)
    return (1 + r + r**2 / 3) * decay, 5 / 3 * (1 + r) * decay


def cost(logs: Array, X: Array, Y: Array) -> tuple[float, Array]:
    """−log posterior and its gradient. The log scales have a prior of sd 1 around their mean."""
    rows, outputs = Y.shape
    Z, noise = X * np.exp(-logs[1:]), np.exp(logs[0])
    K, decline = matern(Z, Z)
    factor = cho_factor(K + noise * np.eye(rows))
    inverse = cho_solve(factor, np.eye(rows))
    duals = inverse @ Y
    amplitudes = np.mean(Y * duals, axis=0)
    apart = logs[1:] - logs[1:].mean()
    value = rows * np.log(amplitudes).sum() / 2 + outputs * np.log(factor[0].diagonal()).sum()

    slope = (outputs * inverse - (duals / amplitudes) @ duals.T) / 2
    pulls = slope * decline
    by_scale = 2 * (pulls.sum(axis=0) @ Z**2 - np.sum(Z * (pulls @ Z), axis=0))
    return value + apart @ apart / 2, np.r_[noise * slope.trace(), by_scale + apart]


def matern_process(X: Array, Y: Array) -> Fitted:
    rows, inputs = X.shape
    start = np.r_[np.log(0.1), np.full(inputs, np.log(inputs) / 2)]
    bounds = [(np.log(1e-10), np.log(10))] + [(-5, 9)] * inputs
    varying = Y[:, np.ptp(Y, axis=0) > 0]
    logs = minimize(cost, start, (X, varying), "L-BFGS-B", jac=True, bounds=bounds).x
    scales, noise = np.exp(logs[1:]), np.exp(logs[0])
    factor = cho_factor(matern(X / scales, X / scales)[0] + noise * np.eye(rows), lower=True)
    duals = cho_solve(factor, Y)
    amplitudes = np.mean(Y * duals, axis=0)

    def predict(X_new: Array) -> tuple[Array, Array]:
        k = matern(X_new / scales, X / scales)[0]
        known = np.sum(solve_triangular(factor[0], k.T, lower=True) ** 2, axis=0)
        return k @ duals, np.sqrt(np.outer(np.maximum(1 - known, 0) + noise, amplitudes))

    return Fitted(predict, rows)
