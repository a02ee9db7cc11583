"""The pictures show the model's own numbers, under the data's names."""

from functools import partial
from statistics import NormalDist

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mrvr
from cases import assert_close, sincs, waves
from laboratory import mixtures
from mrvr import plot

CASE = sincs(outputs=2)
X, Y = pd.DataFrame(CASE.X, columns=["time"]), pd.DataFrame(CASE.Y, columns=["left", "right"])


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    return mrvr.fit(X, Y, length_scale=1.6)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("name", plot.__all__)
@pytest.mark.parametrize(
    "y",
    [Y, CASE.Y[:, 0], np.ones(100), sincs(outputs=15).Y],
    ids=["named", "flat", "constant", "15"],
)
def test_accepts_and_returns_axes(name, y):
    special = {"evidence": (), "noise_correlation": (), "section": (X, 0), "importance": (X,)}
    fitted = mrvr.fit(X, y, length_scale="auto" if name == "error_vs_novelty" else 1.6)
    draw = partial(getattr(plot, name), fitted, *special.get(name, (X, y)))
    figure, ax = plt.subplots()
    assert draw(ax=ax) is ax
    assert ax.has_data()
    assert plt.get_fignums() == [figure.number]
    figure.canvas.draw()
    assert draw().figure is not figure


def test_a_model_of_several_parts():
    x = np.linspace(0, 1, 150)
    y = np.random.default_rng(0).normal(np.column_stack([x**2, np.sin(150 * x)]), 0.02)
    y[9, 0] = 99
    adapted = mrvr.fit(x, y, adapt=True, robust=True)
    slow, fast = adapted.parts
    for drawn, output, part in (adapted, 0, slow), (adapted, 1, fast), (fast, 0, fast):
        ax = plot.fit(drawn, x, y[:, drawn.outputs], output=output)
        label = f"relevance vectors ({len(part.centres)})"
        [marks] = (one for one in ax.collections if one.get_label() == label)
        assert_close(
            marks.get_offsets().data, np.hstack([part.centres, part.predict(part.centres)])
        )
    assert "outliers (1)" in legend(plot.predicted_vs_observed(adapted, x, y))
    for line, part in zip(plot.evidence(adapted).lines, adapted.parts, strict=True):
        assert_close(line.get_ydata(), part.history["log_evidence"])


def test_fit(model):
    ax = plot.fit(model, X, Y, output="right", level=0.8)
    grid, mean = ax.lines[0].get_data()
    assert_close(mean, model.predict(grid)[:, 1])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == model.predict_interval(grid, 0.8)[1][:, 1].max()
    assert_close(ax.collections[-1].get_offsets().data[:, :1], model.relevance_vectors)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "right")
    assert "80% interval" in legend(ax)


def test_predicted_vs_observed_matches_outputs_by_name(model):
    ax = plot.predicted_vs_observed(model, X, Y[["right", "left"]])
    assert legend(ax) == ["left", "right"]
    assert_close(ax.collections[0].get_offsets().data.T, [Y["left"], model.predict(X)[:, 0]])


def test_noise_correlation(model):
    ax = plot.noise_correlation(model)
    (a, ab), (_, b) = model.noise_cov
    assert_close(ax.images[0].get_array().data[0], [1, ab / np.sqrt(a * b)])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["left", "right"]


def test_evidence(model):
    ax = plot.evidence(model)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), model.history["log_evidence"])
    assert set(legend(ax)) == set(model.history["action"])


def test_coverage(model):
    ax = plot.coverage(model, X, Y, output=1)
    assert legend(ax) == ["right"]
    for level, share in ax.lines[0].get_xydata():
        low, high = model.predict_interval(X, level)
        assert share == Y["right"].between(low[:, 1], high[:, 1]).mean()


@pytest.mark.parametrize("name", ["fit", "predicted_vs_observed"])
def test_outliers_are_marked_and_do_not_set_the_limits(name):
    y = Y.copy()
    y.iloc[[3, 40], 0], y.iloc[50, 1], y.iloc[60:70, 1] = -999, 5, np.nan
    model = mrvr.fit(X, y, robust=True, missing="skip")
    ax = getattr(plot, name)(model, X, y)
    assert "outliers (3)" in legend(ax)
    assert min(*ax.get_ylim(), *ax.get_xlim()) > -12
    crosses = [marks.get_offsets() for marks in ax.collections if marks.get_zorder() == 4]
    assert [len(marks) for marks in crosses] == [2, 1]
    # Other rows have those numbers in other data.
    assert not any(
        "outliers" in text for text in legend(getattr(plot, name)(model, X[::-1], y[::-1]))
    )


def test_coverage_skips_missing_values(model):
    ax = plot.coverage(model, X, Y[X["time"] >= 0].reindex(Y.index), output=1)
    kept = X["time"] >= 0
    assert_close(
        ax.lines[0].get_ydata(),
        plot.coverage(model, X[kept], Y[kept], output=1).lines[0].get_ydata(),
    )


def test_errors_leave_no_figure(model):
    x, y, _, _ = waves()
    with pytest.raises(ValueError, match="one input"):
        plot.fit(mrvr.fit(x, y, length_scale=2), x, y)
    for output in ("middle", 2):
        with pytest.raises(ValueError, match="output must be"):
            plot.coverage(model, X, Y, output=output)
    with pytest.raises(ValueError, match=r"\(100, 1\).*\(99, 2\)"):
        plot.predicted_vs_observed(model, X, Y[:99])
    assert plt.get_fignums() == []


@pytest.fixture(scope="module")
def surface():
    case = waves(60, inputs=3)
    x = pd.DataFrame(case.X, columns=["a", "b", "c"])
    return mrvr.fit(x, pd.DataFrame(case.Y, columns=["p", "q", "r"])), x


@pytest.mark.parametrize(
    "at",
    [
        [1, 0.5, -2],
        np.array([[1, 0.5, -2]]),
        {"c": -2, "a": 1, "b": 0.5},
        pd.Series({"c": -2, "a": 1, "b": 0.5, "other": 9}),
        pd.DataFrame({"c": [-2], "a": [1], "b": [0.5]}),
    ],
    ids=["list", "row", "dict", "series", "frame"],
)
def test_section(surface, at):
    model, x = surface
    ax = plot.section(model, x, "b", at=at, output="q", level=0.8, include_noise=False)
    grid, mean = ax.lines[0].get_data()
    assert (grid[0], grid[-1]) == (x["b"].min(), x["b"].max())
    points = np.column_stack([np.ones_like(grid), grid, np.full_like(grid, -2)])
    assert_close(mean, model.predict(points)[:, 1])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(model.predict_interval(points, 0.8, False)[1][:, 1].max())
    assert ax.lines[1].get_xdata()[0] == 0.5
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("b", "q", "a = 1, c = -2")


def test_a_section_goes_through_the_medians_by_default(surface):
    model, x = surface
    ax = plot.section(model, x, -1)
    assert legend(ax) == ["p", "q", "r", "95% interval"]
    grid, mean = ax.lines[2].get_data()
    assert_close(mean[:1], model.predict([[*x.median()[:2], grid[0]]])[:, 2])


@pytest.mark.parametrize(
    ("along", "at", "message"),
    [
        ("d", None, "along must be an input's name, or a position below 3"),
        (3, None, "along must be"),
        (0, [1, 2], "at "),
        (0, np.zeros((2, 3)), "at must be one point of 3 inputs"),
        (0, [1, np.nan, 3], "at has NaN"),
        (0, {"a": 1}, r"at has no value for the inputs \['b', 'c'\]"),
    ],
)
def test_bad_sections(surface, along, at, message):
    with pytest.raises(ValueError, match=message):
        plot.section(*surface, along, at=at)
    assert not plt.get_fignums()


def test_a_cross_validation_stands_for_a_model_and_its_data():
    result = mrvr.cross_validate(X, Y, 3)
    [points] = plot.predicted_vs_observed(result, output="right").collections
    assert_close(points.get_offsets(), np.column_stack([Y.right, result.mean[:, 1]]), 1e-12)
    levels, shares = plot.coverage(result).lines[1].get_data()
    sizes = np.abs(Y.right - result.mean[:, 1]) / result.std[:, 1]
    assert list(shares) == [np.mean(sizes <= NormalDist().inv_cdf((1 + p) / 2)) for p in levels]
    with pytest.raises(TypeError, match="leave X and Y out"):
        plot.coverage(result, X, Y)
    with pytest.raises(TypeError, match="needs a Model with X and Y"):
        plot.coverage(mrvr.fit(X, Y), X)
    with pytest.raises(ValueError, match="learned their length scales"):
        plot.error_vs_novelty(mrvr.cross_validate(X, Y, 3, length_scale=1.6))


def test_a_wrong_value_and_a_faulty_spectrum_have_their_numbers():
    x, y = mixtures(0, 80)
    x[7], y[40, 0], y[3, 1] = x[7, ::-1], -999, np.nan
    result = mrvr.cross_validate(x, y, 4, spectra=True, robust=True, missing="skip")
    ax = plot.error_vs_novelty(result, output=0)
    errors = (y - result.mean)[:, 0] / result.std[:, 0]
    assert_close(ax.collections[0].get_offsets(), np.column_stack([result.novelty, errors]), 1e-12)
    numbered = [(text.get_text(), text.xy) for text in ax.texts[:2]]
    assert numbered == [(str(row), (result.novelty[row], errors[row])) for row in (40, 7)]
    assert plot.predicted_vs_observed(result).get_xlim()[0] > -1


def test_importance_has_bars_for_a_few_inputs():
    x = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=["a", "$b_", "c"])
    fitted = mrvr.fit(x, x.to_numpy() @ [2, 3, 1])
    ax = plot.importance(fitted, x)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "a", "$b_"]
    assert [bar.get_width() for bar in ax.patches] == sorted(fitted.importance(x))


@pytest.mark.parametrize(
    ("pattern", "label", "across"),
    [
        ("{}", "channel", range(1200, 1140, -2)),
        ("nm{}", "nm", range(1200, 1140, -2)),
        ("{}.0 nm", "nm", range(1200, 1140, -2)),
        ("a{0}b{0}", "column of X", range(30)),
    ],
)
def test_importance_has_a_curve_over_the_wavelengths(pattern, label, across):
    x, y = mixtures(0, 40, channels=30)
    x = pd.DataFrame(x, columns=[pattern.format(1200 - 2 * u) for u in range(30)])
    fitted = mrvr.fit(x, y, spectra=True)
    ax = plot.importance(fitted, x, output=1)
    assert ax.get_xlabel() == label
    assert_close(ax.lines[0].get_xydata().T, np.array([across, fitted.importance(x)[1]]), 1e-12)
