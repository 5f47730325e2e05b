"""What lies under the map: the user's own picture, and web tiles that the reader may ask for."""

from __future__ import annotations

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.errors import InputError
from cfotool.flight.maps.grid import Grid
from cfotool.report.packing import Data, data_address

MOST_PIXELS = 2400  # a side: about 1 MB of page
MARGIN = 0.5  # of the map's longer side, kept around it
_DRIVERS = ["GTiff", "PNG", "JPEG"]  # others, such as VRT, may read further files or servers
_TILE_ADDRESS = re.compile(r"(https?://[\w.-]+(?::\d+)?)/\S*", re.ASCII)


@dataclass(frozen=True)
class Tiles:
    """A server of 256-pixel Web Mercator tiles."""

    address: str
    attribution: str
    licence_address: str | None = None
    needs_referrer: bool = False  # a page that is opened from a file sends none

    @classmethod
    def at(cls, address: str, attribution: str | None) -> Tiles:
        is_whole = all(f"{{{name}}}" in address for name in "zxy")
        if not (_TILE_ADDRESS.fullmatch(address) and is_whole):
            raise InputError(
                f"--tiles {address} is not the address of tiles. Give one host with {{z}}, {{x}} "
                "and {y} in the path, such as https://tiles.example.org/{z}/{x}/{y}.png, or none."
            )
        if _origin(address).endswith("tile.openstreetmap.org"):
            return OPENSTREETMAP
        if not attribution:
            raise InputError(
                "Give --attribution with --tiles: the credit that the provider asks for."
            )
        return cls(address, attribution)

    @property
    def origin(self) -> str:
        return _origin(self.address)


def _origin(address: str) -> str:
    return "/".join(address.split("/")[:3])


OPENSTREETMAP = Tiles(
    "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
    "© OpenStreetMap contributors",
    "https://www.openstreetmap.org/copyright",
    needs_referrer=True,
)


@dataclass(frozen=True)
class Background:
    image: Path | None = None
    tiles: Tiles | None = OPENSTREETMAP
    image_attribution: str | None = None


def image_data(path: Path, grid: Grid) -> Data:
    """The part of a georeferenced picture around the map, reprojected to the map's metres."""
    try:
        import rasterio
        from rasterio._err import CPLE_BaseError  # what GDAL's own failures raise
    except ImportError as error:
        raise InputError(
            '--background needs rasterio. In cfotool\'s folder, run: pip install ".[background]"'
        ) from error
    from PIL import Image

    if not path.is_file():
        raise InputError(f"{path} does not exist. Give --background a GeoTIFF, PNG or JPEG file.")
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.io.DatasetReader(path.resolve(), driver=_DRIVERS) as source:
                crs = _coordinate_system(source, path)
                box_m = _overlap_m(source, crs, grid, path)
                pixels = _reprojected(source, crs, grid, box_m)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, CPLE_BaseError) as error:
        raise InputError(
            f"{path} cannot be read as a background ({error}). Give a GeoTIFF, or a PNG or JPEG "
            "with a world file."
        ) from error
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, "webp", quality=80, method=2)
    return {"address": data_address(content.getvalue(), "image/webp"), "box_m": box_m}


def _coordinate_system(source: Any, path: Path) -> Any:
    from rasterio.crs import CRS

    if source.transform.is_identity:
        raise InputError(
            f"{path} does not say where it lies. Export it as a GeoTIFF, or put its world file "
            f"({path.stem}.wld) beside it."
        )
    crs, projection = source.crs, path.with_suffix(".prj")
    if not crs and projection.is_file():
        crs = CRS.from_wkt(projection.read_text(errors="replace"))
    elif not crs and np.all(np.abs(source.bounds) <= (360, 90, 360, 90)):
        crs = CRS.from_epsg(4326)
    if not (crs and (crs.is_geographic or crs.is_projected)):
        raise InputError(
            f"{path} is not in degrees, and names no coordinate system of the Earth. Export it as "
            f"a GeoTIFF in one, such as UTM, or put {projection.name} beside its world file."
        )
    return crs


def _overlap_m(source: Any, crs: Any, grid: Grid, path: Path) -> np.ndarray:
    """South-west and north-east corners of what is kept."""
    from rasterio.warp import transform

    rows, columns = [0, 0, source.height, source.height], [0, source.width, 0, source.width]
    longitude, latitude = transform(crs, "EPSG:4326", *source.xy(rows, columns, offset="ul"))
    corners_m, size_m = grid.metres(latitude, longitude), np.array(grid.shape[::-1]) * grid.square_m
    low_m, high_m = corners_m.min(axis=0), corners_m.max(axis=0)
    if not np.all((low_m < size_m) & (high_m > 0)):
        middle = grid.coordinates(grid.shape[0] / 2, grid.shape[1] / 2)
        raise InputError(
            f"{path} lies around {np.mean(latitude):.4f}, {np.mean(longitude):.4f} and the flight "
            f"around {middle[0]:.4f}, {middle[1]:.4f}, so they do not overlap. Check the picture."
        )
    margin_m = MARGIN * size_m.max()
    return np.array([np.maximum(low_m, -margin_m), np.minimum(high_m, size_m + margin_m)])


def _reprojected(source: Any, crs: Any, grid: Grid, box_m: np.ndarray) -> np.ndarray:
    """Red, green, blue and opacity, shape (rows, columns, 4)."""
    from rasterio.enums import ColorInterp, Resampling
    from rasterio.transform import from_origin
    from rasterio.vrt import WarpedVRT

    size_m = box_m[1] - box_m[0]
    width, height = np.ceil(size_m / size_m.max() * MOST_PIXELS).astype(int).tolist()
    steps = np.array([grid.step_longitude, grid.step_latitude]) / grid.square_m
    west = grid.west + box_m[0, 0] * steps[0]
    north = grid.north - (grid.shape[0] * grid.square_m - box_m[1, 1]) * steps[1]
    has_palette = source.colorinterp[0] == ColorInterp.palette
    with WarpedVRT(
        source,
        src_crs=crs,
        crs="EPSG:4326",
        transform=from_origin(west, north, *(size_m * steps / (width, height))),
        width=width,
        height=height,
        resampling=Resampling.nearest if has_palette else Resampling.bilinear,
        add_alpha=ColorInterp.alpha not in source.colorinterp and source.nodata is None,
    ) as warped:
        bands = warped.read([1, 2, 3] if source.count >= 3 else [1, 1, 1])
        has_alpha = warped.colorinterp[-1] == ColorInterp.alpha
        shown = (warped.read(warped.count) if has_alpha else warped.dataset_mask()) > 0
    if has_palette:
        palette = source.colormap(1)
        table = np.array([palette.get(k, (0,) * 4)[:3] for k in range(max(palette) + 1)])
        bands = np.moveaxis(table.take(bands[0], axis=0, mode="clip"), -1, 0)
    elif bands.dtype != np.uint8 and shown.any():  # such as a height model: stretched to grey
        bands = np.nan_to_num(bands.astype(np.float32))
        low, high = np.percentile(bands[:, shown][:, ::16], [1, 99])
        bands = (255 * (bands - low) / max(high - low, 1e-12)).clip(0, 255)
    return np.dstack([*bands, 255 * shown]).astype(np.uint8)
