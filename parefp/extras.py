"""Optional libraries."""

import importlib
from typing import Any

from parefp.errors import InputError

EXTRAS = {
    "matplotlib": ("matplotlib", "plot"),
    "PIL": ("pillow", "images"),
    "tifffile": ("tifffile", "images"),
    "imagecodecs": ("imagecodecs", "images"),
    "shapely": ("shapely", "shapes"),
    "contourpy": ("contourpy", "shapes"),
    "pint": ("pint", "units"),
}


def need(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package, extra = EXTRAS[module.partition(".")[0]]
        raise InputError(
            f"{purpose} needs {package}, from the extra parefp[{extra}]: pip install {package}"
        ) from None
