"""Files from earlier releases open, and hold what docs/file-format.md says that they hold."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dense
import mrvr
from model_file import encoded, kernel_values, mapped, read_as_documented, unwarped

MODELS = Path(__file__).parent / "data" / "models"
NAMES = [
    "version1",
    "version1-poly",
    "version1-precomputed",
    "version2",
    "version2-wide",
    "version2-holes",
    "version2-moved",
    "version2-parts",
    "version2-noise",
    "version2-paper",
    "version2-diagonal",
    "version2-linear",
    "version2-precomputed",
    "version2-resaved",
    "version3",
    "version3-parts",
    "version3-forms",
    "version3-columns",
    "version3-spectra",
    "version3-single",
    "version3-exact",
]
COMPUTED = (
    "wide noise_cov",
    "moved centres",
    "linear intercept",
    "version3-columns intercept",
)  # From what a file holds.
PREDICTIONS = ("mean", "std", "std_without_noise", "first_cov")


def expected_tables(name):
    words = iter((MODELS / f"{name}.txt").read_text().split())
    tables = {}
    for key in words:
        rows, cols = int(next(words)), int(next(words))
        tables[key] = np.reshape([float(next(words)) for _ in range(rows * cols)], (rows, cols))
    return tables


def assert_close(actual, expected):
    """To rounding, which differs between instruction sets."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("name", NAMES)
def test_attributes(name):
    model = mrvr.load(MODELS / f"{name}.mrvr")
    for key, table in expected_tables(name).items():
        if f"{name.removeprefix('version2-')} {key}" in COMPUTED:
            assert_close(np.reshape(getattr(model, key), table.shape), table)
        elif key not in ("X", "novelty", *PREDICTIONS):
            np.testing.assert_array_equal(np.ravel(getattr(model, key)), table.ravel(), key)


def assert_predicts_as_kept(model, name):
    expected = expected_tables(name)
    X = expected["X"]
    mean, std = model.predict(X, return_std=True)
    assert mean.ndim == (1 if name.endswith(("precomputed", "moved")) else 2)
    if "novelty" in expected:
        np.testing.assert_allclose(model.novelty(X), expected["novelty"].ravel(), rtol=1e-9)
    bare = model.predict(X, return_std=True, include_noise=False)[1]
    for key, values in zip(PREDICTIONS, (mean, std, bare, model.predict_cov(X)[0]), strict=True):
        assert_close(values.ravel(), expected[key].ravel())


@pytest.mark.parametrize("name", NAMES)
def test_predictions_also_after_saving_again(name, tmp_path):
    model = mrvr.load(MODELS / f"{name}.mrvr")
    assert_predicts_as_kept(model, name)
    model.save(tmp_path / "again")
    assert_predicts_as_kept(mrvr.load(tmp_path / "again"), name)


@pytest.mark.parametrize(
    ("version", "alone", "inside", "option", "value"),
    [
        ("version1", "version1", "version1", "kernel", "matern52"),
        ("version2", "version2-parts", "version2-paper", "search", "paper"),
    ],
)
def test_pickles(version, alone, inside, option, value):
    model = pickle.loads((MODELS / f"{version}-model.pickle").read_bytes())
    assert_predicts_as_kept(model, alone)
    estimator = pickle.loads((MODELS / f"{version}-estimator.pickle").read_bytes())
    expected = expected_tables(inside)
    assert_close(estimator.predict(expected["X"], return_std=True)[1], expected["std"])
    assert estimator.get_params()[option] == value


def test_names_and_history():
    model = mrvr.load(MODELS / "version1.mrvr")
    assert model.input_names == ("speed", "load", "température")
    assert model.output_names == ("lift", "drag")
    actions = {-1: "remove", 0: "reestimate", 1: "add", 2: "swap", 3: "restart"}
    steps = read_as_documented((MODELS / "version1.mrvr").read_bytes()).history
    assert model.history.tolist() == [(basis, actions[code], *rest) for basis, code, *rest in steps]
    assert set(model.history["action"]) == set(actions.values())


def variances(file, name):
    if (whole := getattr(file, f"{name}_cov")).size or file.version == 1:
        return whole.diagonal()
    return getattr(file, f"{name}_diagonal") + np.sum(getattr(file, f"{name}_factor") ** 2, axis=0)


def extra_multiples(file, points):
    """The multiples of the predictive noise and of extrapolation_cov."""
    z = np.hstack(points)
    distance = np.linalg.norm(z[:, None] - file.centres, axis=2).min(axis=1)
    if file.version == 1 or file.widens_by_distance:
        return np.zeros(len(z)), 1 - np.exp(-4 * np.maximum(distance / file.threshold - 1, 0) ** 2)
    centres = np.vstack([file.centres, *file.variance_points])
    is_spline = file.terms[0].kind == "thin_plate"
    k = dense.kernel_matrix(z, centres) if is_spline else kernel_values(file, points, centres)
    prior = 1 if is_spline else kernel_values(file, points, z).diagonal()
    explained = np.minimum(np.sum((k @ file.inverse_chol) ** 2, axis=1) - (prior - 1), 1)
    nu, rho = 1 - explained, -np.log(np.maximum(explained, 1e-50))
    rho = np.where(explained > 1e-50, rho, np.maximum(rho, distance**2))
    rise = 1 - np.exp(-(np.maximum(rho / file.threshold - 1, 0) ** 2) / 4)
    inflated = np.maximum(nu, nu**0.7 * min(file.amplitudes) ** 0.3)
    return file.compression_share + file.residual_share * nu, inflated * rise


@pytest.mark.parametrize("name", NAMES)
def test_documented_layout_and_formulas(name):
    file = read_as_documented((MODELS / f"{name}.mrvr").read_bytes())
    assert name.startswith(f"version{file.version}")
    expected = expected_tables(name)
    mean, variance = np.empty((2, *expected["mean"].shape))
    X, intercepts, further_variance = encoded(file, expected["X"])
    for part in getattr(file, "parts", None) or [file]:
        columns = slice(None) if part is file else part.places
        mean[:, columns], variance[:, columns] = documented_prediction(part, X)
    mean, std = mean + intercepts, np.sqrt(variance + further_variance)
    for v, warp in enumerate(file.warps):
        low, middle, high = (unwarped(warp, mean[:, v] + k * std[:, v]) for k in (-1, 0, 1))
        mean[:, v], std[:, v] = middle, (high - low) / 2
    assert_close(mean, expected["mean"])
    assert_close(std, expected["std"])


def noise_factors(file, X):
    if file.version == 1 or file.noise_function_bias.size == 0:
        return 1
    (z,) = mapped(X, file.noise_function_paths)
    k = dense.kernel_matrix(z, file.noise_function_centres)
    logs = file.noise_function_bias + k @ file.noise_function_weights
    return np.exp(logs.clip(file.noise_function_low, file.noise_function_high))


def documented_prediction(file, X, noise=1):
    z = mapped(X, file.paths)
    k, factors = kernel_values(file, z, file.centres), noise_factors(file, X)
    variance = documented_variance(file, z, k, factors, noise)
    for pattern in getattr(file, "patterns", []):
        own = documented_variance(SimpleNamespace(**vars(file) | pattern), z, k, factors, noise)
        variance[:, pattern["outputs"]] = own[:, pattern["outputs"]]
    mean = file.bias + k @ file.weights
    for coefficient, source in zip(file.drift_coefficients, file.drift_sources, strict=True):
        its_mean, its_variance = documented_prediction(source, X, noise=0)
        mean, variance = mean + coefficient * its_mean, variance + coefficient**2 * its_variance
    return mean, variance


def documented_variance(file, z, k, factors, noise_multiple):
    squares = (np.column_stack([np.ones(len(k)), k]) @ file.factor) ** 2
    diagonal = file.noise == 1
    leverage = squares @ file.output_factors if diagonal else squares.sum(axis=1, keepdims=True)
    noise = variances(file, "calibrated" if variances(file, "calibrated").size else "noise")
    variance = (noise_multiple + leverage) * noise * factors
    if variances(file, "extrapolation").size:
        extra, extrapolation = extra_multiples(file, z)
        assert extrapolation.min() == 0
        assert extrapolation.max() == 1 or len(file.terms) > 1
        variance += np.outer(extra, noise) * factors
        variance += np.outer(extrapolation, variances(file, "extrapolation"))
    return variance


def test_kept_files_use_every_field_of_version_2():
    plain, wide, missing, moved, whole = (
        read_as_documented((MODELS / f"{n}.mrvr").read_bytes()) for n in NAMES[3:8]
    )
    assert min(moved.adapted, moved.moved, len(whole.parts)) > 0
    assert whole.parts[0].noise_function_bias.size > 0
    assert min(plain.variance_points.size, plain.compression_share, plain.residual_share) > 0
    assert min(wide.noise_factor.size, wide.calibrated_factor.size) > 0
    assert wide.extrapolation_factor.size > 0
    assert min(missing.shared_noise, missing.robust) > 0
    assert min(missing.pattern_rows, len(missing.patterns)) > 0
    assert (
        missing.outliers.tolist()
        == mrvr.load(MODELS / "version2-holes.mrvr").outliers.tolist()
        == [7]
    )


def test_kept_files_use_every_field_of_version_3():
    plain, whole, forms, columns, spectra, single, exact = (
        read_as_documented((MODELS / f"{n}.mrvr").read_bytes()) for n in NAMES[-7:]
    )
    assert min(plain.optimism, *(part.optimism for part in whole.parts)) > 1
    assert min(plain.residual_std.size, plain.ill_served.size, plain.dominant_hashes.size) > 0
    source, scarce = forms.parts
    assert {stage.kind for path in source.paths for stage in path} >= {"warp", "periodic"}
    assert {term.kind for term in source.terms} >= {"linear", "product"}
    assert min(source.has_floor, len(scarce.drift_sources)) > 0
    assert min(columns.loadings.size, len(columns.intercepts), len(columns.inputs[2].names)) > 0
    assert len({(np.isinf(warp[2]), np.isinf(warp[3])) for warp in columns.warps}) == 4
    assert min(spectra.spectra, len(spectra.paths[0][0].filters), spectra.novelty.rows.size) > 0
    assert min(single.precision, single.rounding, exact.missed_error, exact.missed_share) > 0
    assert exact.missed_row == 24
    assert exact.missed_output in (1, 2)
    assert "Note: one metric cannot serve" in str(mrvr.load(MODELS / "version3.mrvr"))


def test_the_error_bars_of_version_1_take_no_weights():
    model, X = mrvr.load(MODELS / "version1.mrvr"), expected_tables("version1")["X"]
    with pytest.raises(ValueError, match=r"sample_weight.*fit it again"):
        model.predict(X, return_std=True, sample_weight=2)
    assert_close(model.noise_std**2, model.noise_cov.diagonal())
    assert model.outliers.size == 0


def test_version_1_has_the_gradient_of_its_mean_alone():
    model, X = mrvr.load(MODELS / "version1.mrvr"), expected_tables("version1")["X"]
    step = 1e-6 * np.eye(X.shape[1])[0]
    slopes = (model.predict(X + step) - model.predict(X - step)) / 2e-6
    np.testing.assert_allclose(model.gradient(X)[..., 0], slopes, atol=1e-6 * abs(slopes).max())
    with pytest.raises(ValueError, match=r"gradient of the std.*fit it again"):
        model.gradient(X, of="std")
    with pytest.raises(ValueError, match=r"predict_joint_cov.*fit it again"):
        model.predict_joint_cov(X)
