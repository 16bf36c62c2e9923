"""Draws a map with a route on it."""

from collections.abc import Sequence
from pathlib import Path

import shapely
from PIL import Image, ImageDraw

from marie9.planner.geometry.floor import Floor
from marie9.planner.reading.errors import BadInput

_LONG_SIDE = 1200
_OVERSAMPLING = 2
_BORDER_M = 0.5
_OBSTACLE, _FLOOR, _SWEPT, _PATH = "#475569", "#ffffff", "#bfdbfe", "#1d4ed8"
_START, _GOAL = "#16a34a", "#dc2626"


def draw_route(floor: Floor, path: Sequence[complex], radius_m: float, file: Path) -> None:
    """The ground that the robot sweeps is shaded. It starts at green and ends at red."""
    left, bottom, right, top = floor.area.bounds
    corner = complex(left - _BORDER_M, top + _BORDER_M)
    width_m, height_m = right - left + 2 * _BORDER_M, top - bottom + 2 * _BORDER_M
    scale = _OVERSAMPLING * _LONG_SIDE / max(width_m, height_m)
    image = Image.new("RGB", (round(width_m * scale), round(height_m * scale)), _OBSTACLE)
    draw = ImageDraw.Draw(image)

    def pixel(x: float, y: float) -> tuple[float, float]:
        return (x - corner.real) * scale, (corner.imag - y) * scale

    def fill(area: shapely.Geometry, inside: str, holes: str | None = None) -> None:
        # Largest first, so that what lies in another's hole is drawn over it.
        for part in sorted(shapely.get_parts(area), key=lambda part: -part.envelope.area):
            draw.polygon([pixel(*xy) for xy in part.exterior.coords], inside)
            for ring in part.interiors if holes else ():
                draw.polygon([pixel(*xy) for xy in ring.coords], holes)

    points = [(point.real, point.imag) for point in path]
    fill(floor.area, _FLOOR, _OBSTACLE)
    fill(shapely.LineString(points).buffer(max(radius_m, 1 / scale)), _SWEPT)
    draw.line([pixel(*point) for point in points], _PATH, 2 * _OVERSAMPLING, joint="curve")
    for point, colour in ((points[0], _START), (points[-1], _GOAL)):
        fill(shapely.Point(point).buffer(7 * _OVERSAMPLING / scale), colour)
    try:
        image.reduce(_OVERSAMPLING).save(file)
    except ValueError:
        raise BadInput(f"{file}: give the picture a name that ends in .png or .jpg") from None
    except OSError as error:
        raise BadInput(f"{file}: {error.strerror or error}") from None
