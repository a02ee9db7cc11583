"""Working with optional packages without importing them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


def is_instance(value: object, module: str, *classes: str) -> bool:
    """isinstance by name. Nothing can be an instance of a class that nobody has imported."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(
        isinstance(value, getattr(loaded, name, ())) for name in classes
    )


def is_dask(value: object) -> bool:
    return is_instance(value, "dask.array", "Array") or is_instance(
        value, "dask.dataframe", "DataFrame", "Series"
    )


@contextmanager
def needs_extra(extra: str, package: str) -> Iterator[None]:
    """Turns a failed import into advice."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"mrvr.{extra} needs {package}, from the extra mrvr[{extra}]. Run "
            f'`pip install ".[{extra}]"` in a checkout of mrvr, or `pip install "{package}"`.'
        ) from error
