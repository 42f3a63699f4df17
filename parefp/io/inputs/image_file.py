"""Reading grey images at their full depth. Black is 0 and white is 1."""

from pathlib import Path
from typing import Any

import numpy as np

from parefp.errors import InputError
from parefp.extras import need
from parefp.io.inputs.opened import Opened, check_size, in_memory, reading

# Pixels by page, row, column and channel; the value of white; and the EXIF orientation.
Picture = tuple[np.ndarray, float, int]
_ORIENTATION = 274
_WHITE = {"I;16": 65535, "I;16B": 65535, "I;16L": 65535, "I": 65535, "F": 1}


def _grey(path: Path, pixels: np.ndarray, colours: int, white: float) -> np.ndarray:
    """The first channel, if the other colours equal it and the rest are opaque."""
    if (pixels[..., 1:colours] != pixels[..., :1]).any() or (pixels[..., colours:] != white).any():
        raise InputError(f"{path} has colour or transparency; save it as a grey image")
    return np.ascontiguousarray(pixels[..., 0])


def _tiff(path: Path) -> Picture:
    with need("tifffile", f"reading {path.name}").TiffFile(path) as file:
        pages = [page for page in file.pages if not page.is_reduced]
        first, layout = pages[0], file.series[0]
        kind, bits = first.photometric.name, np.max(first.bitspersample)
        if first.compression != 1 or bits not in (1, 8, 16, 32, 64):
            need("imagecodecs", f"reading {path.name}")
        if kind not in ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE") and not (
            kind == "YCBCR" and first.compression == 7  # JPEG, which is decoded to RGB
        ):
            raise InputError(f"{path} has colour ({kind}); save it as a grey image")
        planes, depth, height, width, channels = first.shaped
        check_size(path, [len(pages) * depth, height, width, -(-planes * channels // 4)])
        check_size(path, first.chunks[:2])
        if (
            any((page.shaped, page.dtype) != (first.shaped, first.dtype) for page in pages)
            or layout.size > len(pages) * first.size
            or sum(n > 1 for n, axis in zip(layout.shape, layout.axes) if axis not in "YXS") > 1
            or not all(all(page.databytecounts) for page in pages)
        ):
            raise InputError(f"{path} is not one whole picture or one plain stack; save it again")
        pixels = np.concatenate(
            [np.moveaxis(page.asarray(squeeze=False), 0, -1) for page in pages]
        ).reshape(-1, height, width, planes * channels)
        orientation, table = first.tags.valueof(_ORIENTATION, 1), first.colormap
    white = {"u": 2 ** int(bits) - 1, "i": 2 ** int(bits - 1) - 1}.get(pixels.dtype.kind, 1)
    if pixels.dtype == np.int32 and pixels.max() <= 65535:
        white = 65535  # as Pillow writes 16 bits
    if kind == "PALETTE":
        # Some programs write 8 bits in the table's 16, or pad them with zeros.
        table = table if (table % 256).any() else table // 256
        pixels, white = (
            table.T[pixels[..., 0].astype(np.uint16)],
            65535 if table.max() > 255 else 255,
        )
    pixels = _grey(path, pixels, 1 if kind.startswith("MINIS") else 3, white)
    if kind == "MINISWHITE":
        pixels = ~pixels if pixels.dtype == bool else white - pixels
    return pixels, white, orientation


def _other(path: Path, start: bytes) -> Picture:
    with need("PIL.Image", f"reading {path.name}").open(path) as image:
        check_size(path, image.size)
        if getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{path} has several frames; save one, or a stack as TIFF")
        pixels: Any
        if image.format == "PNG" and start[24] == 16 and start[25]:  # Pillow would keep 8 bits
            pixels = need("imagecodecs", f"reading {path.name}").png_decode(path.read_bytes())
            white = 65535
        elif image.mode in _WHITE or (image.mode == "L" and "transparency" not in image.info):
            pixels, white = np.asarray(image)[..., None], _WHITE.get(image.mode, 255)
        else:
            pixels, white = np.asarray(image.convert("RGBA")), 255
        grey = _grey(path, pixels, 3 if pixels.shape[-1] > 2 else 1, white)
        return grey[None], white, image.getexif().get(_ORIENTATION, 1)


def open_image(path: Path, dimension: int) -> Opened:
    """The picture lies as it is seen: x to the right and y upwards. A stack's pages run along z."""
    with reading(path, "an image"):
        with path.open("rb") as file:
            start = file.read(32)
        pixels, white, turn = _tiff(path) if start[:2] in (b"II", b"MM") else _other(path, start)
    if len(pixels) > 1 and dimension < 3:
        raise InputError(f"{path} has {len(pixels)} frames, which only a 3D case can take")
    pixels = pixels.swapaxes(1, 2) if turn in (5, 6, 7, 8) else pixels
    pixels = pixels[:, :: 1 if turn in (3, 4, 7, 8) else -1, :: -1 if turn in (2, 3, 6, 7) else 1].T
    remarks = {}
    if white > 1 and 0 < (brightest := float(pixels.max()) / white) <= 1 / 16:
        remarks["depth"] = (
            f"has no pixel brighter than {brightest:.3g}, since white is {white} at its depth; "
            "allow for that in `scale`"
        )
    return in_memory(pixels if dimension == 3 else pixels[..., 0], white=white, warnings=remarks)
