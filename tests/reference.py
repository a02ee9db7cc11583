"""Both algorithms in plain NumPy, to be read beside the paper.

The paper is Youngmin Ha, "Fast multi-output relevance vector regression", and numbers in
parentheses are its equations. Nothing here is updated incrementally or shared with mrvr.

Phi is the (N, P) design matrix and T the (N, V) targets. `alpha` has P entries, of which the M
finite ones are the model. Where the listings are silent, this follows the author's program:

* The noise update uses the previous iteration's posterior, so the noise lags by one step.
* The lowest index wins ties, and a gain that is not a real number counts as -inf.
* The search also ends when no action exists.
* Algorithm 1 reports the noise covariance (3.3), with R from the uncentred residuals.

It departs from both in one place: a root of (3.20) counts only if it beats alpha = inf. Without
that, Algorithm 1 can fail to converge.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    basis: int
    action: str  # "add", "reestimate" or "remove"
    gain: float  # ΔL in nats; the paper's formulas give twice this.


@dataclass(frozen=True)
class Fit:
    active: np.ndarray  # (M,) columns of Phi, ascending
    alpha: np.ndarray  # (M,)
    weights: np.ndarray  # (M, V)
    weight_cov: np.ndarray  # (V, M, M), the posterior covariance of each output's weights
    noise_cov: np.ndarray  # (V, V)
    log_evidence: float
    path: list[Step]
    converged: bool

    @property
    def n_iter(self):
        return len(self.path)


def rbf_design(X, centres, length_scale):
    """The constant, then exp(-d²/2λ²) for each centre (3.13)."""
    differences = (X[:, None, :] - centres[None, :, :]) / length_scale
    return np.column_stack([np.ones(len(X)), np.exp(-0.5 * np.sum(differences**2, axis=2))])


def fit_full(Phi, T, tol=0.1, max_iter=10_000):
    """Algorithm 2: one V×V noise covariance Ω."""
    N, V = T.shape
    alpha = np.full(Phi.shape[1], np.inf)
    Omega = 0.1 * np.atleast_2d(np.cov(T.T))
    active, Sigma, M = _posterior(Phi, T, alpha, 1.0)
    path, converged = [], False

    while not converged and len(path) < max_iter:
        s_prime, q_prime = _sparsity_and_quality(Phi, T, active, Sigma, 1.0)  # (4.17)
        trace_prime = np.sum(q_prime * np.linalg.solve(Omega, q_prime.T).T, axis=1)
        with np.errstate(all="ignore"):  # Each formula is kept only where it applies.
            ratio = 1 / (1 - s_prime / alpha)
            s, trace = ratio * s_prime, ratio**2 * trace_prime  # (4.18)
            theta = trace / V - s
            new_alpha = np.where(theta > 0, s**2 / theta, np.inf)  # (4.19)
            change = 1 / new_alpha - 1 / alpha
            step = _best_step(
                alpha,
                new_alpha,
                # (4.22), (4.23) and (4.24)
                reestimate=trace_prime / (s_prime + 1 / change) - V * np.log1p(s_prime * change),
                add=(trace - V * s) / s + V * np.log(V * s / trace),
                remove=trace_prime / (s_prime - alpha) - V * np.log1p(-s_prime / alpha),
            )
        converged = _has_converged(step, alpha, new_alpha, tol)
        if step is None:
            break
        if path:
            Omega = T.T @ (T - Phi[:, active] @ M) / N  # (4.20)
        path.append(step)
        alpha[step.basis] = new_alpha[step.basis]
        active, Sigma, M = _posterior(Phi, T, alpha, 1.0)  # (4.7) and (4.8)

    C = np.eye(N) + (Phi / alpha) @ Phi.T
    log_evidence = _log_density(T, C, Omega)  # (4.10)
    weight_cov = np.array([Omega[j, j] * Sigma for j in range(V)])
    return Fit(active, alpha[active], M, weight_cov, Omega, log_evidence, path, converged)


def fit_diagonal(Phi, T, tol=0.1, max_iter=10_000):
    """Algorithm 1: one noise variance σⱼ², and so one posterior, for each output."""
    N, V = T.shape
    alpha = np.full(Phi.shape[1], np.inf)
    variance = 0.1 * np.var(T, axis=0, ddof=1)
    active, Sigma, mu = _posteriors(Phi, T, alpha, variance)
    path, converged = [], False

    while not converged and len(path) < max_iter:
        s_prime, q_prime = np.empty((2, len(alpha), V))
        for j in range(V):  # (3.18)
            s_prime[:, j], q_prime[:, j] = _sparsity_and_quality(
                Phi, T[:, j], active, Sigma[j], variance[j]
            )
        with np.errstate(all="ignore"):  # Each formula is kept only where it applies.
            old = alpha[:, None]
            s, q = np.array([s_prime, q_prime]) / (1 - s_prime / old)  # (3.19)
            new_alpha = np.array([best_alpha(s_i, q_i) for s_i, q_i in zip(s, q, strict=True)])
            new = new_alpha[:, None]
            change = 1 / new - 1 / old
            step = _best_step(
                alpha,
                new_alpha,
                # (3.24), (3.25) and (3.26)
                reestimate=(q_prime**2 / (s_prime + 1 / change) - np.log1p(s_prime * change)).sum(
                    1
                ),
                add=(q**2 / (new + s) - np.log1p(s / new)).sum(1),
                remove=(q_prime**2 / (s_prime - old) - np.log1p(-s_prime / old)).sum(1),
            )
        converged = _has_converged(step, alpha, new_alpha, tol)
        if step is None:
            break
        if path:
            gamma = 1 - alpha[active] * np.diagonal(Sigma, axis1=1, axis2=2)
            variance = np.sum((T - Phi[:, active] @ mu) ** 2, axis=0) / (N - gamma.sum(1))  # (3.22)
        path.append(step)
        alpha[step.basis] = new_alpha[step.basis]
        active, Sigma, mu = _posteriors(Phi, T, alpha, variance)  # (3.8) and (3.9)

    log_evidence = sum(  # (3.11)
        _log_density(T[:, [j]], variance[j] * np.eye(N) + (Phi / alpha) @ Phi.T, np.eye(1))
        for j in range(V)
    )
    residuals = T - Phi[:, active] @ mu
    scaled = residuals / np.linalg.norm(residuals, axis=0) * np.sqrt(variance)
    Omega = scaled.T @ scaled  # (3.3)
    return Fit(active, alpha[active], mu, Sigma, Omega, log_evidence, path, converged)


def predict(fit, Phi):
    """The mean (3.28, 4.26) and the variance, noise included (3.29, diagonal of 4.27)."""
    phi = Phi[:, fit.active]
    from_weights = np.einsum("nm,vmk,nk->nv", phi, fit.weight_cov, phi)
    return phi @ fit.weights, np.diag(fit.noise_cov) + from_weights


def best_alpha(s, q):
    """The α that maximises ℓ(α) of (3.16), given one basis's s and q for each output."""
    if np.all(q**2 <= s):  # Every term of ℓ is negative.
        return np.inf
    # (3.20) times α Π(α + sₖ)² is the polynomial Σⱼ ((sⱼ - qⱼ²) α + sⱼ²) Π_{k≠j} (α + sₖ)².
    squares = [[1, 2 * s_k, s_k**2] for s_k in s]
    polynomial = sum(
        reduce(np.convolve, squares[:j] + squares[j + 1 :], np.array([s[j] - q[j] ** 2, s[j] ** 2]))
        for j in range(len(s))
    )
    roots = np.roots(polynomial)
    # ℓ(inf) = 0, and it stands first so that it wins a tie.
    candidates = [np.inf, *roots[(roots.imag == 0) & (roots.real > 0)].real]
    return max(candidates, key=lambda a: np.sum(q**2 / (a + s) - np.log1p(s / a)))


def _posterior(Phi, T, alpha, variance):
    """The bases in the model, Σ and the mean. Algorithm 2's are Algorithm 1's at σ² = 1."""
    active = np.flatnonzero(np.isfinite(alpha))
    model = Phi[:, active]
    precision = model.T @ model / variance + np.diag(alpha[active])
    return active, np.linalg.inv(precision), np.linalg.solve(precision, model.T @ T / variance)


def _posteriors(Phi, T, alpha, variance):
    each = [_posterior(Phi, t, alpha, v) for t, v in zip(T.T, variance, strict=True)]
    active, Sigma, mu = zip(*each, strict=True)
    return active[0], np.array(Sigma), np.column_stack(mu)


def _sparsity_and_quality(Phi, T, active, Sigma, variance):
    """s′ = φᵀC⁻¹φ and q′ = φᵀC⁻¹T for every column φ, by the Woodbury identity."""
    model = Phi[:, active]
    cross = Phi.T @ model / variance
    s_prime = np.sum(Phi**2, axis=0) / variance - np.sum(cross @ Sigma * cross, axis=1)
    q_prime = (Phi.T @ T - cross @ Sigma @ (model.T @ T)) / variance
    return s_prime, q_prime


def _best_step(alpha, new_alpha, *, reestimate, add, remove):
    """The step of greatest 2ΔL, from that of each action on each basis; None if there is none."""
    inside, wanted = np.isfinite(alpha), np.isfinite(new_alpha)
    cases = [inside & wanted, wanted, inside]
    gains = np.select(cases, [reestimate, add, remove], -np.inf)
    gains[np.isnan(gains)] = -np.inf
    i = int(np.argmax(gains))
    if gains[i] == -np.inf:
        return None
    action = np.select(cases, ["reestimate", "add", "remove"], "")[i]
    return Step(i, str(action), gains[i] / 2)


def _has_converged(step, alpha, new_alpha, tol):
    if step is None:
        return True
    can_add = np.any(np.isinf(alpha) & np.isfinite(new_alpha))
    if step.action != "reestimate" or can_add:
        return False
    return bool(abs(np.log(alpha[step.basis] / new_alpha[step.basis])) < tol)


def _log_density(T, C, Omega):
    """Of a zero-mean matrix Gaussian with covariance C between rows and Ω between columns."""
    N, V = T.shape
    log_determinants = N * np.linalg.slogdet(Omega)[1] + V * np.linalg.slogdet(C)[1]
    distance = np.trace(np.linalg.solve(Omega, T.T @ np.linalg.solve(C, T)))
    return -0.5 * (N * V * np.log(2 * np.pi) + log_determinants + distance)
