"""Poses that might meet an attitude. The gauges decide which do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from marie9.planner.geometry.floor import from_xy
from marie9.planner.geometry.paths import Floats, Points
from marie9.planner.hybrid.gauges import Gauge

_ACROSS = 25
_ROUND = np.exp(1j * np.linspace(0, math.tau, 120, endpoint=False))


def positions_all_over(gauges: Sequence[Gauge]) -> Points:
    samples = [np.empty(0, complex)]
    for gauge in gauges:
        if gauge.name == "inside":
            left, bottom, right, top = gauge.area.bounds
            xs, ys = np.linspace(left, right, _ACROSS), np.linspace(bottom, top, _ACROSS)
            rim = gauge.area.buffer(-1e-5).boundary.segmentize(gauge.area.length / 100)
            corners = shapely.get_coordinates([rim, gauge.area.representative_point()])
            samples += [(xs + 1j * ys[:, None]).ravel(), from_xy(corners)]
        elif gauge.name == "distance" and gauge.limits[1] < math.inf:
            radii = np.unique(np.linspace(*gauge.limits, _ACROSS))
            samples.append((gauge.centre + radii[:, None] * _directions(gauge, gauges)).ravel())
    return _drawn_in(np.concatenate(samples), gauges)


def positions_near(centre: complex, spread_m: float, gauges: Sequence[Gauge]) -> Points:
    offsets = np.concatenate([[0], _ROUND[::10], _ROUND[5::20] / 2])
    return _drawn_in(centre + spread_m * offsets, gauges)


def headings_at(positions: Points, gauges: Sequence[Gauge], others: Floats) -> Floats:
    """Return a row of headings for each position: those that the gauges suggest, and the others."""
    columns = [np.broadcast_to(others, (len(positions), len(others)))]
    for gauge in gauges:
        if gauge.name in ("heading", "rel-angle"):
            angles = np.radians(np.unique(np.linspace(*gauge.limits, 3)))
            if gauge.name == "rel-angle":
                angles = np.angle(gauge.centre - positions)[:, None] - angles
            columns.append(np.broadcast_to(angles, (len(positions), angles.shape[-1])))
        elif gauge.name == "distance" and gauge.is_constant:
            columns.append(np.angle((gauge.centre - positions)[:, None] * np.array([1j, -1j])))
    return np.hstack(columns)


def farthest_first(positions: Points, headings_rad: Floats) -> Iterator[int]:
    """Yield each distinct pose, so that any number of the first are evenly spread."""
    size_m = max(np.ptp(positions.real), np.ptp(positions.imag), 0.1)
    facings = np.exp(1j * headings_rad) * size_m / 4
    gaps, index = (
        np.full(len(positions), np.inf),
        int(np.abs(positions - positions.mean()).argmax()),
    )
    while gaps[index] > 1e-6:
        yield index
        apart = np.abs(positions - positions[index]) + np.abs(facings - facings[index])
        index = int(np.minimum(gaps, apart, out=gaps).argmax())


def _directions(distance: Gauge, gauges: Sequence[Gauge]) -> Points:
    """A heading and a relative angle together can leave only a ray from the object."""
    headings = [each for each in gauges if each.name == "heading"]
    angles = [g for g in gauges if g.name == "rel-angle" and g.subject == distance.subject]
    rays = [(sum(h.limits) + sum(a.limits)) / 2 + 180 for h in headings for a in angles]
    return np.concatenate([_ROUND, np.exp(1j * np.radians(rays))])


def _drawn_in(positions: Points, gauges: Sequence[Gauge]) -> Points:
    """Move each to the nearest allowed distance from every object, turn about."""
    rings = [each for each in gauges if each.name == "distance"]
    for ring in rings * (1 if len(rings) < 2 else 40):
        offsets = positions - ring.centre
        positions = ring.centre + np.abs(offsets).clip(*ring.limits) * np.exp(
            1j * np.angle(offsets)
        )
    return positions
