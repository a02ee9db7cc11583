"""A second reader of model files, written from docs/file-format.md."""

import io
import struct
import zlib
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
    optimism:real residual_std:vector ill_served:ints dominant_hashes:ints
"""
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
        "parts": lambda: [
            SimpleNamespace(version=version, **record(layout)) for _ in range(integer())
        ],
    }
    layout = (VERSION_1, VERSION_2, VERSION_3)[version - 1]
    whole = layout if version == 1 else f"{layout} parts:parts"
    fields = SimpleNamespace(version=version, **record(whole))
    assert payload.read() == b""
    return fields


def mapped(X, offset, length_scale, projection):
    z = (X - offset) / length_scale
    return z @ projection if projection.size else z


def kernel_values(file, z, centres):
    if file.kernel == 7:
        return z[:, file.relevance_indices]
    name = ("rbf", "matern12", "matern32", "matern52", "thin_plate", "linear", "poly")[file.kernel]
    return dense.kernel_matrix(z, centres, name, file.degree, file.coef0)
