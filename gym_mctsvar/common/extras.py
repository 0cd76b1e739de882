"""Optional dependencies, and how to install them."""

from importlib.util import find_spec

_MODULES = {
    "parquet": ("pyarrow",),
    "dask": ("dask", "distributed"),
    "sb3": ("torch", "stable_baselines3", "sb3_contrib"),
}
_HINTS = {
    "dask": "",
    "parquet": "",
    "sb3": " (to avoid a CUDA build of several gigabytes, first install the CPU build of torch: "
    "see https://pytorch.org/get-started/locally/)",
}


def require(extra: str, purpose: str) -> None:
    """Raise ImportError, with the install command, unless an extra is installed."""
    for module in _MODULES[extra]:
        if find_spec(module) is None:
            raise ImportError(
                f"{purpose} needs {module}, which is not installed. In a clone of gym-mctsvar, "
                f'run: pip install ".[{extra}]"{_HINTS[extra]}'
            )
