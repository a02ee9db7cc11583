"""An adaptive model is one Model, whose parts are Models too."""

import gc
import pickle

import numpy as np
import pytest

import mrvr
import surrogates

OF_ONE_EXPANSION = [
    *("kernel", "length_scale", "projection", "centres", "weights", "alpha", "intercept_alpha"),
    *("relevance_indices", "relevance_vectors", "history", "coef"),
]
DESIGN = surrogates.two_families(0, correlation=0.8)
POINTS = np.array([[0.2, 0.7], [0.5, 0.5], [1.08, 0.4], [1.2, -0.2], [30, 30]])


@pytest.fixture(scope="module")
def model():
    return DESIGN.fit(adapt=True)


def correlations(covariances):
    sds = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return covariances / sds[..., None] / sds[..., None, :]


def test_a_plain_model_is_its_own_part():
    plain = DESIGN.fit(kernel="matern32")
    assert plain.parts == (plain,)
    assert plain.outputs.tolist() == [0, 1, 2, 3]
    assert plain.kernel == "matern32"
    np.testing.assert_array_equal(plain.centres, plain.relevance_vectors)


@pytest.mark.parametrize("name", OF_ONE_EXPANSION)
def test_what_describes_one_expansion_points_to_the_parts(model, name):
    with pytest.raises(AttributeError, match=rf"{name} .*parts"):
        getattr(model, name)
    assert name == "coef" or all(hasattr(part, name) for part in model.parts)


def test_the_whole_agrees_with_its_parts(model):
    assert model.outputs.tolist() == [0, 1, 2, 3]
    assert model.n_iter == sum(part.n_iter for part in model.parts)
    assert model.log_evidence == pytest.approx(sum(part.log_evidence for part in model.parts))
    assert model.converged
    mean, std = model.predict(POINTS, return_std=True)
    for part in model.parts:
        own = part.outputs
        np.testing.assert_array_equal(part.predict(POINTS, True), [mean[:, own], std[:, own]])
        np.testing.assert_array_equal(part.intercept, model.intercept[own])
        np.testing.assert_allclose(part.noise_std, model.noise_std[own])
        block = model.predict_cov(POINTS)[:, own][:, :, own]
        np.testing.assert_allclose(part.predict_cov(POINTS), block, rtol=1e-9)
        assert part.parts == (part,)


def test_noise_is_correlated_across_parts(model):
    expected = 0.8 + 0.2 * np.eye(4)
    np.testing.assert_allclose(correlations(model.noise_cov), expected, atol=0.08)
    np.testing.assert_allclose(correlations(model.predict_cov(POINTS[:1]))[0], expected, atol=0.1)


def test_errors_of_exact_outputs_are_correlated_across_parts():
    """Both have one fine ripple, which each part misses in the same places."""
    rng = np.random.default_rng(0)
    X, X_new = rng.random((300, 3)), rng.random((2000, 3))

    def simulate(x):
        return np.sin(25 * x[:, :2]) + 0.05 * abs(np.sin(30 * x[:, 2:]))

    model = mrvr.fit(X, simulate(X), adapt=True)
    mean, std = model.predict(X_new, return_std=True)
    observed = np.corrcoef(((simulate(X_new) - mean) / std).T)[0, 1]
    assert len(model.parts) == 2
    assert observed > 0.3
    predicted = correlations(model.predict_cov(X_new, include_noise=False))[:, 0, 1]
    assert np.median(predicted) == pytest.approx(observed, abs=0.15)


@pytest.mark.parametrize("include_noise", [True, False])
@pytest.mark.parametrize(
    ("design", "options"),
    [
        (DESIGN, {}),
        (DESIGN, {"noise": "diagonal"}),
        (DESIGN, {"calibrate": False}),
        (surrogates.crossing(0), {}),
        (surrogates.unlike(0, rows=60), {"kernel": "poly"}),
    ],
)
def test_std_covariances_and_draws_agree(design, options, include_noise):
    model = design.fit(adapt=True, **options)
    X = np.vstack([design.X_new[:2], 1.3 * design.X_new[:2], 30 + design.X_new[:1]])
    observed = {"include_noise": include_noise, "sample_weight": [1, 4, 0.25, 1, 1]}
    mean, std = model.predict(X, return_std=True, **observed)
    covariances = model.predict_cov(X, **observed)
    np.testing.assert_allclose(np.diagonal(covariances, axis1=1, axis2=2), std**2, rtol=1e-9)
    assert np.linalg.eigvalsh(correlations(covariances)).min() > -1e-9
    scores = (model.sample(X, 20_000, **observed) - mean) / std
    found = np.einsum("sna,snb->nab", scores, scores) / len(scores)
    np.testing.assert_allclose(found, correlations(covariances), atol=0.04)


def test_draws_are_smooth_and_follow_each_parts_own_inputs():
    model = surrogates.two_families(0).fit(adapt=True)
    X = np.array([[0.3, 0.3], [0.301, 0.301], [0.3, 0.6], [0.6, 0.3]])
    draws = model.sample(X, 4000, include_noise=False)
    for v, (same, other) in enumerate([(2, 3), (3, 2)]):
        between = np.corrcoef(draws[:, :, v].T)[0]
        assert between[1] > 0.99
        assert between[same] > between[other] + 0.3


def test_covariances_and_draws_with_more_outputs_than_rows():
    rng = np.random.default_rng(0)
    X = rng.random((40, 2))
    Y = np.sin(8 * X[:, np.arange(50) % 2] + rng.uniform(0, 6, 50))
    model = mrvr.fit(
        X, Y + 0.02 * rng.normal(size=(40, 1)) + rng.normal(0, 0.01, Y.shape), adapt=True
    )
    assert len(model.parts) > 1
    for point in POINTS[[0], :], POINTS[[-1], :]:
        draws = model.sample(point, 4000, include_noise=False)[:, 0]
        expected = model.predict_cov(point, include_noise=False)[0]
        np.testing.assert_allclose(draws.var(axis=0), expected.diagonal(), rtol=0.1)
        np.testing.assert_allclose(np.corrcoef(draws.T), correlations(expected), atol=0.08)


def test_saved_pickled_and_parts_alone(model, tmp_path):
    for original in model, model.parts[1]:
        original.save(tmp_path / "model")
        for copy in mrvr.load(tmp_path / "model"), pickle.loads(pickle.dumps(original)):
            assert str(copy) == str(original)
            assert copy.outputs.tolist() == original.outputs.tolist()
            np.testing.assert_array_equal(copy.predict_cov(POINTS), original.predict_cov(POINTS))
            np.testing.assert_array_equal(copy.sample(POINTS), original.sample(POINTS))


def test_a_part_outlives_its_whole(model):
    part = pickle.loads(pickle.dumps(model)).parts[1]
    gc.collect()
    np.testing.assert_array_equal(part.predict(POINTS), model.predict(POINTS)[:, part.outputs])


def test_names():
    pd = pytest.importorskip("pandas")
    X, Y = pd.DataFrame(DESIGN.X, columns=["a", "b"]), pd.DataFrame(DESIGN.y, columns=list("pqrs"))
    model = mrvr.fit(X, Y, adapt=True)
    assert model.output_names == tuple("pqrs")
    assert [part.output_names for part in model.parts] == [("p", "r"), ("q", "s")]
    assert "q, s" in str(model)
    part = model.parts[1]
    np.testing.assert_array_equal(part.predict(X[["b", "a"]]), part.predict(DESIGN.X))


def test_the_estimator(model):
    pytest.importorskip("sklearn")
    estimator = mrvr.sklearn.RelevanceVectorRegressor(adapt=True).fit(DESIGN.X, DESIGN.y)
    np.testing.assert_array_equal(estimator.predict(POINTS), model.predict(POINTS))
    assert estimator.n_iter_ == model.n_iter
