"""A second reader of model files, written from docs/file-format.md."""

import io
import re
import struct
import zlib
from functools import reduce
from types import SimpleNamespace

import numpy as np

import dense

VERSION_1 = """
    kernel:int degree:int coef0:real offset:vector length_scale:vector projection:matrix
    relevance_indices:ints centres:matrix relevance_vectors:matrix noise:int weights:matrix
    alpha:vector bias:vector intercept_alpha:real noise_cov:matrix factor:matrix
    output_factors:matrix calibrated_cov:matrix extrapolation_cov:matrix threshold:real
    log_evidence:real status:int interpolates:int n_rows:int validated_rmse:vector
    input_names:strings output_names:strings flat_output:int history:steps
"""
VERSION_2 = f"""{VERSION_1}
    noise_diagonal:vector noise_factor:matrix calibrated_diagonal:vector calibrated_factor:matrix
    extrapolation_diagonal:vector extrapolation_factor:matrix variance_points:matrix
    inverse_chol:triangle compression_share:real residual_share:real widens_by_distance:int
    shared_noise:real robust:int outliers:ints pattern_rows:int patterns:patterns adapted:int
    chose_kernel:int moved:int places:ints noise_function_offset:vector
    noise_function_length_scale:vector noise_function_projection:matrix
    noise_function_centres:matrix noise_function_weights:matrix noise_function_bias:vector
    noise_function_low:vector noise_function_high:vector noise_ratio:real effective_parameters:real
    exact_factorial:int unequal_group_share:int selection_bias:real own_share:real group_share:real
    cold_fit_rows:int row_hashes:ints cold_fit_noise_std:vector
"""
VERSION_3 = f"""{VERSION_2.replace("exact_factorial:int unequal_group_share:int", "")}
    optimism:real residual_std:vector ill_served:ints dominant_hashes:ints has_floor:int
    spectra:int precision:int rounding:real missed_row:int missed_output:int missed_error:real
    missed_share:real drift_coefficients:vector drift_sources:parts
"""
VERSION_3 = re.sub(
    r"kernel:int.*?matrix", "paths:paths terms:terms amplitudes:vector", VERSION_3, count=1
)
VERSION_3 = re.sub(
    r"noise_function_offset.*?matrix", "noise_function_paths:paths", VERSION_3, flags=re.S
)
PREPROCESSING = """
    inputs:inputs column_mean:vector column_sd:vector loadings:matrix uniqueness:vector
    sensitivities:matrix most_variances:vector intercepts:intercepts warps:warps
    unencoded_vectors:matrices thresholds:vector
"""
NOVELTY = "offset:vector length_scale:vector axes:matrix sds:vector residual_sd:real rows:matrix"
FILTER = "takes_snv:int stride:int taps:vector"
INPUT = "period:real levels:vector indicated:ints names:strings"
INTERCEPTS = "input:int means:matrix variances:matrix"
STAGES = {
    "scale": "offset:vector length_scale:vector",
    "project": "projection:matrix",
    "warp": "linear:vector sigmoids:sigmoids",
    "periodic": "inputs:int input:int frequency:real",
    "filter_bank": "channels:int filters:filters",
}
TERMS = {
    "rbf": "",
    "matern": "order:int",
    "thin_plate": "",
    "linear": "",
    "poly": "degree:int coef0:real",
    "precomputed": "",
    "callable": "",
    "product": "order:int",
}
KERNELS = ("rbf", "matern12", "matern32", "matern52", "thin_plate", "linear", "poly", "precomputed")
PATTERN = """
    outputs:ints pattern_rows:int factor:matrix threshold:real variance_points:matrix
    inverse_chol:triangle compression_share:real residual_share:real
"""


def read_as_documented(data):
    magic, version, length = struct.unpack_from("<8sIQ", data)
    assert (magic, length) == (b"\x89MRVR\r\n\x1a", len(data) - 24)
    assert struct.unpack("<I", data[-4:]) == (zlib.crc32(data[:-4]),)
    payload = io.BytesIO(data[20:-4])

    def take(codes):
        return struct.unpack(f"<{codes}", payload.read(struct.calcsize(f"<{codes}")))

    def integer():
        return take("q")[0]

    def matrix():
        rows, cols = take("qq")
        return np.reshape(take(f"{rows * cols}d"), (rows, cols), order="F")

    def triangle():
        transposed = np.zeros((order := integer(), order))
        transposed[np.tril_indices(order)] = take(f"{order * (order + 1) // 2}d")
        return transposed.T

    def record(layout):
        fields = (field.split(":") for field in layout.split())
        return {name: readers[kind]() for name, kind in fields}

    def choice(layouts):
        kind = list(layouts)[integer()]
        return SimpleNamespace(kind=kind, **record(layouts[kind]))

    def expansion(layout):
        fields = SimpleNamespace(version=version, **record(layout))
        return fields if version == 3 else _with_paths(fields)

    readers = {
        "int": integer,
        "real": lambda: take("d")[0],
        "ints": lambda: np.array(take(f"{integer()}q")),
        "vector": lambda: np.array(take(f"{integer()}d")),
        "matrix": matrix,
        "triangle": triangle,
        "strings": lambda: [payload.read(integer()).decode() for _ in range(integer())],
        "steps": lambda: [take("qqddq") for _ in range(integer())],
        "patterns": lambda: [record(PATTERN) for _ in range(integer())],
        "parts": lambda: [expansion(layout) for _ in range(integer())],
        "inputs": lambda: [SimpleNamespace(**record(INPUT)) for _ in range(integer())],
        "intercepts": lambda: [SimpleNamespace(**record(INTERCEPTS)) for _ in range(integer())],
        "filters": lambda: [SimpleNamespace(**record(FILTER)) for _ in range(integer())],
        "warps": lambda: [take("6d") for _ in range(integer())],
        "matrices": lambda: [matrix() for _ in range(integer())],
        "sigmoids": lambda: [take("qqddd") for _ in range(integer())],
        "paths": lambda: [[choice(STAGES) for _ in range(integer())] for _ in range(integer())],
        "terms": lambda: [choice(TERMS) for _ in range(integer())],
    }
    layout = (VERSION_1, VERSION_2, VERSION_3)[version - 1]
    whole = layout if version == 1 else f"{layout} parts:parts"
    fields = expansion(f"{whole} {PREPROCESSING}" if version == 3 else whole)
    if version == 3 and len(fields.thresholds):
        fields.novelty = SimpleNamespace(**record(NOVELTY))
    assert payload.read() == b""
    return fields


def _with_paths(file):
    """The kernel of an older file in the words of version 3."""

    def paths(prefix):
        fields = {name.removeprefix(prefix): value for name, value in vars(file).items()}
        kinds = ["scale", "project"] if fields["projection"].size else ["scale"]
        return [[SimpleNamespace(kind=kind, **fields) for kind in kinds]]

    file.paths, file.amplitudes = paths(""), [1]
    file.terms = [SimpleNamespace(kind=KERNELS[file.kernel], degree=file.degree, coef0=file.coef0)]
    file.inputs, file.warps = [], []
    file.drift_coefficients, file.drift_sources = [], []
    if file.version == 2:
        file.noise_function_paths = paths("noise_function_")
    return file


def _filtered(own, x):
    if own.takes_snv:
        mean = x.mean(axis=1, keepdims=True)
        x = (x - mean) / (x.std(axis=1, keepdims=True) + 1e-9 * abs(mean) + 1e-140)
    everywhere = np.array([np.correlate(row, own.taps) for row in x])
    return everywhere[:, (x.shape[1] - len(own.taps)) % own.stride // 2 :: own.stride]


def _after(stage, x):
    if stage.kind == "filter_bank":
        return np.hstack([_filtered(own, x) for own in stage.filters])
    if stage.kind == "scale":
        return (x - stage.offset) / stage.length_scale
    if stage.kind == "project":
        return x @ stage.projection
    if stage.kind == "periodic":
        phase = stage.frequency * x[:, stage.input]
        return np.column_stack([x, np.cos(phase), np.sin(phase)])
    z = x * stage.linear
    for u, is_bounded, centre, width, weight in stage.sigmoids:
        t = (x[:, u] - centre) / width
        z[:, u] += weight * (t / np.hypot(1, t) if is_bounded else np.arcsinh(t))
    return z


def mapped(X, paths):
    """The points of each term."""
    return [reduce(lambda x, stage: _after(stage, x), path, X) for path in paths]


def _term_values(term, z, centres):
    if term.kind == "product":
        factors = (
            dense.kernel_matrix(z[:, [u]], centres[:, [u]], KERNELS[1 + term.order])
            for u in range(z.shape[1])
        )
        return reduce(np.multiply, factors)
    if term.kind == "poly":
        return dense.kernel_matrix(z, centres, "poly", term.degree, term.coef0)
    return dense.kernel_matrix(
        z, centres, KERNELS[1 + term.order] if term.kind == "matern" else term.kind
    )


def kernel_values(file, points, centres):
    if file.terms[0].kind == "precomputed":
        return points[0][:, file.relevance_indices]
    columns = np.split(centres, np.cumsum([z.shape[1] for z in points[:-1]], dtype=int), axis=1)
    terms = zip(file.amplitudes, file.terms, points, columns, strict=True)
    return sum(amplitude * _term_values(term, z, own) for amplitude, term, z, own in terms)


def encoded(file, X):
    """The columns that the expansions take, and what each row adds to their mean and variance."""
    if not file.inputs:
        return X, 0, 0
    blocks, positions, unknown = [], {}, np.zeros(X.shape)
    for u, (x, own) in enumerate(zip(X.T, file.inputs, strict=True)):
        if n := len(own.levels):
            same = np.isclose(x[:, None], own.levels, rtol=0, atol=0, equal_nan=True)
            unknown[:, u] = ~same.any(axis=1)
            positions[u] = np.where(unknown[:, u], n, same.argmax(axis=1))
            blocks.append(same[:, own.indicated] + unknown[:, [u]] / n)
        elif own.period:
            phase = 2 * np.pi * x / own.period
            blocks.append(np.column_stack([np.cos(phase), np.sin(phase)]))
        else:
            blocks.append(x[:, None])
    columns = np.hstack(blocks)
    owners = np.repeat(range(len(blocks)), [block.shape[1] for block in blocks])
    C = file.loadings.T @ file.loadings + np.diag(file.uniqueness)
    for row in np.flatnonzero(np.isnan(columns).any(axis=1)):
        h, z = np.isnan(columns[row]), (columns[row] - file.column_mean) / file.column_sd
        gains = np.linalg.solve(C[~h][:, ~h], C[~h][:, h])
        columns[row, h] = file.column_mean[h] + file.column_sd[h] * (z[~h] @ gains)
        np.add.at(unknown[row], owners[h], np.diag(C[h][:, h] - C[h][:, ~h] @ gains))
    means = sum(own.means[positions[own.input]] for own in file.intercepts)
    variances = sum(own.variances[positions[own.input]] for own in file.intercepts)
    return columns, means, variances + np.minimum(unknown @ file.sensitivities, file.most_variances)


def novelty_of(file, X):
    def to_nearest(points, others):
        others = others if len(others) else np.zeros((1, points.shape[1]))
        return np.square(points[:, np.newaxis] - others).sum(axis=2).min(axis=1)

    columns, own = encoded(file, X)[0], file.novelty
    z = (columns - own.offset) / own.length_scale
    squares = [
        np.square((z - z @ own.axes @ own.axes.T) / own.residual_sd).sum(axis=1),
        to_nearest(z @ own.axes / own.sds, own.rows),
        *(to_nearest(np.hstack(mapped(columns, p.paths)), p.centres) for p in file.parts or [file]),
    ]
    new_levels = sum(
        ~np.isclose(x[:, None], one.levels, rtol=0, atol=0, equal_nan=True).any(axis=1)
        for x, one in zip(X.T, file.inputs, strict=False)
        if len(one.levels)
    )
    return np.sqrt((np.transpose(squares) / file.thresholds).max(axis=1) + new_levels)


def unwarped(warp, t):
    low, high, below, above, scale, shift = warp
    if below == above == np.inf:
        return t.clip(low, high)
    e = np.exp((t - shift) / scale)
    if below < np.inf and above < np.inf:
        return (((high + above) * e + low - below) / (1 + e)).clip(low, high)
    return (low - below + e if below < np.inf else high + above - 1 / e).clip(low, high)
