"""Pictures of a fitted model or of a cross-validation. Needs the extra mrvr[plot].

Each function draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes. Where
there is an `output`, it is a name or a position, or None for all the outputs. Missing values in Y
are skipped. If X and Y are the data of a robust fit, its outliers are crosses, at the edge if need
be. A result of `mrvr.cross_validate` stands for a model together with its X and Y.
"""

from mrvr import _optional

with _optional.needs_extra("plot", "matplotlib"):
    from mrvr.plot._curves import fit, section
    from mrvr.plot._errors import coverage, error_vs_novelty, predicted_vs_observed
    from mrvr.plot._summaries import evidence, importance, noise_correlation

__all__ = [
    "coverage",
    "error_vs_novelty",
    "evidence",
    "fit",
    "importance",
    "noise_correlation",
    "predicted_vs_observed",
    "section",
]
