"""Routes to drive, which give up a little length for room to spare."""

from marie9.planner.geometry.floor import Floor
from marie9.planner.geometry.margins import add_margin
from marie9.planner.geometry.routes import Router

_LEAST_MARGIN_M = 0.03


class Pathfinder:
    def __init__(self, floor: Floor, radius_m: float) -> None:
        self._router = Router(floor, radius_m + _LEAST_MARGIN_M)

    def route(self, start: complex, goal: complex) -> list[complex]:
        return add_margin(self._router.route(start, goal), self._router)
