"""How well sonar echoes fit a map, and where on it they fit best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marie9.planner.geometry.field import Field
from marie9.planner.geometry.paths import Floats, Points
from marie9.planner.geometry.pose import Pose

_ACROSS_BEAM = np.linspace(-1, 1, 7)[:, None]
_ALONG_BEAM = np.array([0.4, 0.75])[:, None]

_SEARCH_STEP_M = 0.2
_SEARCH_HEADINGS = 48
_MAX_SEARCH_SPOTS = 60_000
_POSES_AT_ONCE = 1500
_DISTINCT_M = 0.7


class Beam(NamedTuple):
    sensor: Pose
    """Where the sonar was when it pinged, in the robot's present frame."""
    half_angle_rad: float
    range_m: float


class Fit(NamedTuple):
    """One row for each beam, and one column for each pose."""

    explained: NDArray[np.float32]
    """From 0 to 1: how well a wall accounts for the echo."""
    through_wall: NDArray[np.bool_]


class Match(NamedTuple):
    pose: Pose
    score: float


class Scan:
    def __init__(self, beams: Sequence[Beam]) -> None:
        rows = ((*beam.sensor, beam.half_angle_rad, beam.range_m) for beam in beams)
        origins, headings, halves, self._ranges_m = map(np.array, zip(*rows, strict=True))
        self.arcs: Points = origins + self._ranges_m * np.exp(
            1j * (headings + halves * _ACROSS_BEAM)
        )
        axes = origins + self._ranges_m * np.exp(1j * headings) * _ALONG_BEAM
        self._points = np.concatenate([self.arcs, axes])

    def fit(self, field: Field, positions: Points, headings: Floats, blur_m: float = 0.0) -> Fit:
        distances = field.around(positions, headings, self._points)
        arcs, axes = distances[: len(self.arcs)], distances[len(self.arcs) :]
        nearest, farthest = arcs.min(axis=0), arcs.max(axis=0)
        spread = (5 + 100 * blur_m + 1.5 * self._ranges_m[:, None]).astype(np.float32)
        # Mostly the nearest thing in the beam echoes. A smooth wall at a slant may not, and
        # then some other part of the arc lies on a wall.
        touching = np.exp(-0.5 * (nearest / spread) ** 2)
        crossing = np.exp(-0.5 * (np.maximum(nearest, farthest.clip(max=0)) / spread) ** 2)
        barred = axes.min(axis=0) < -3 - 100 * blur_m
        explained = (0.6 * touching + 0.4 * crossing) * np.where(barred, np.float32(0.4), 1)
        return Fit(explained, barred | (farthest < -2 * spread))


def search(field: Field, beams: Sequence[Beam], radius_m: float) -> list[Match]:
    """Try the whole map, and return the best poses that differ from each other, best first."""
    spots = field.open_spots(_SEARCH_STEP_M, radius_m - _SEARCH_STEP_M / 2, _MAX_SEARCH_SPOTS)
    if len(spots) == 0:
        return []
    rough, full = (Scan(beams[:: -(-len(beams) // count)]) for count in (20, 150))
    kept = []
    for heading in np.linspace(-np.pi, np.pi, _SEARCH_HEADINGS, endpoint=False):
        scores = _scores(field, rough, spots, np.full(len(spots), heading), blur_m=0.1)
        kept += [(spots[index], heading) for index in np.argsort(-scores)[:150]]
    positions, headings = map(np.array, zip(*kept, strict=True))

    rng = np.random.default_rng(0)
    for count, blur_m in ((600, 0.1), (200, 0.05), (100, 0.02), (100, 0.0)):
        best = _distinct(
            positions, headings, _scores(field, full, positions, headings, blur_m), 0.25, count
        )
        jolts = rng.normal(0, blur_m / 2 + 0.02, (3, 16, len(best))) * (np.arange(16) > 0)[:, None]
        positions = (positions[best] + jolts[0] + 1j * jolts[1]).ravel()
        headings = (headings[best] + jolts[2] / 2).ravel()
    scores = _scores(field, full, positions, headings, blur_m=0.0)
    return [
        Match(Pose(complex(positions[index]), float(headings[index])), float(scores[index]))
        for index in _distinct(positions, headings, scores, _DISTINCT_M, 10)
    ]


def _scores(field: Field, scan: Scan, positions: Points, headings: Floats, blur_m: float) -> Floats:
    scores = np.empty(len(positions))
    for start in range(0, len(positions), _POSES_AT_ONCE):
        some = slice(start, start + _POSES_AT_ONCE)
        scores[some] = scan.fit(field, positions[some], headings[some], blur_m).explained.mean(
            axis=0
        )
    return scores


def _distinct(
    positions: Points, headings: Floats, scores: Floats, apart: float, count: int
) -> list[int]:
    """Return the best poses that lie apart, where a radian counts as a metre."""
    facing, scores, chosen = np.exp(1j * headings), scores.copy(), list[int]()
    while len(chosen) < count and scores[best := int(scores.argmax())] >= 0:
        chosen.append(best)
        scores[np.abs(positions - positions[best]) + np.abs(facing - facing[best]) < apart] = -1
    return chosen
