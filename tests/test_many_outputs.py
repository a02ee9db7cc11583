"""Outputs by the thousand, for which nothing is V×V."""

import numpy as np
import pytest

import mrvr
from cases import assert_close, rms
from measurements import field


@pytest.mark.parametrize(
    "options", [{}, {"length_scale": 1}, {"noise": "diagonal"}, {"robust": True}], ids=str
)
def test_error_coverage_and_file(options, tmp_path):
    design = field(0)
    model = design.fit(**options)
    mean, std = model.predict(design.X_new, return_std=True)
    assert rms(mean - design.truth) < 0.003
    assert 0.88 < np.mean(abs(mean - design.observed) < 1.96 * std) < 0.99
    assert model.outliers.size == 0
    model.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 1.5 * design.y.nbytes
    assert_close(mrvr.load(tmp_path / "model").noise_std ** 2, model.noise_cov.diagonal(), 1e-12)


def test_the_leading_patterns_of_the_noise_are_kept():
    design, rng = field(0, outputs=800, rows=200), np.random.default_rng(1)
    patterns = 0.05 * np.array([np.ones(800), np.linspace(-1, 1, 800)])
    errors = rng.normal(size=(200, 2)) @ patterns + 0.02 * rng.normal(size=design.y.shape)
    model = mrvr.fit(design.X, design.y + errors)
    assert_close(model.noise_cov, errors.T @ errors / 200, 0.2)
    draws = model.sample(design.X_new[:1], 2000)[:, 0]
    assert draws.mean(axis=1).var() == pytest.approx(
        model.predict_cov(design.X_new[:1]).mean(), rel=0.15
    )


def test_quantities_that_take_turns_are_all_seen():
    """Every other output is flat, and evenly spaced ones would all be those."""
    design = field(0, outputs=1024)
    design.y[:, ::2] = np.random.default_rng(1).normal(size=(100, 512))
    mean = design.fit().predict(design.X_new)
    assert rms((mean - design.truth)[:, 1::2]) < 0.1 * design.truth[:, 1::2].std(axis=0).mean()


@pytest.mark.filterwarnings("ignore:noise_cov gives")
@pytest.mark.parametrize("known", [False, True])
def test_outputs_pooled_by_their_noise_fit_as_well_as_alone(known):
    """The search pools 513 outputs, and gives each of 512 a posterior of its own."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (560, 2))
    truth = np.sin(X @ rng.normal(size=(2, 513)))
    sds = np.exp(rng.uniform(-5, 0, 513))
    Y = truth[:60] + sds * rng.normal(size=(60, 513))

    def error(outputs):
        given = {"noise_cov": sds[:outputs] ** 2} if known else {}
        model = mrvr.fit(X[:60], Y[:, :outputs], length_scale=1, noise="diagonal", **given)
        return np.log(np.std(model.predict(X[60:])[:, :512] - truth[60:, :512], axis=0)).mean()

    assert error(513) < error(512) + 0.03


def test_missing_values_in_every_output():
    design = field(0, outputs=600)
    design.y[np.random.default_rng(1).random(design.y.shape) < 0.2] = np.nan
    error, coverage = design.score(missing="skip")
    assert error < 0.003
    assert 0.9 < coverage < 0.99


@pytest.mark.parametrize(
    "options",
    [
        "",
        "noise_cov=1e-6",
        "length_scale=1.5, calibrate=True",
        "length_scale=1.5, noise='diagonal'",
    ],
)
def test_no_square_is_built(run_limited, options, tmp_path):
    """It would take 6.7 GiB."""
    code = f"""
        model = design.fit({options})
        model.predict_interval(design.X_new), model.sample(design.X_new[:3])
        str(model), model.noise_std
        model.save({str(tmp_path / "model")!r})
        for square in (lambda: model.noise_cov, lambda: model.predict_cov(design.X_new[:1])):
            try:
                square()
            except MemoryError as error:
                print(error)
    """
    setup = "import measurements; design = measurements.field(0, outputs=30_000, rows=16)"
    printed = run_limited(setup, code, spare_mib=600)
    assert printed.count("a covariance between 30000 outputs needs about 6.71 GiB") == 2
