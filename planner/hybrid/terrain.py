"""All that the specialised planners are told of the world and the agents, as a plain value."""

import msgspec

from marie9.planner.geometry.places import XY
from marie9.planner.reading.errors import BadInput, suggest


class Terrain(msgspec.Struct, frozen=True, kw_only=True):
    floor: bytes
    room: bytes
    """The free floor, and where on it an agent's centre may be, as WKB."""
    tolerance_m: float
    radius_m: float
    places: dict[str, XY]
    """An object is at the place of its name, and an agent starts there."""
    areas: dict[str, tuple[XY, ...]] = {}
    top_speed_m_s: float = 0.3
    turning_radius_m: float = 0.0
    run_up_s: float = 0.0
    """How long an agent goes straight, to be steady at the speed that an action asks for."""
    slack_m: float = 0.0
    """Poses keep this far inside their bounds and from walls, as no robot drives exactly."""
    max_distance_m: float | None = None
    """For all agents together."""

    def place(self, name: str) -> complex:
        if name not in self.places:
            raise BadInput(f'the map has no place for "{name}"{suggest(name, self.places)}')
        return complex(*self.places[name])

    def area(self, name: str) -> tuple[XY, ...]:
        if name not in self.areas:
            raise BadInput(f'the map has no area "{name}"{suggest(name, self.areas)}')
        return self.areas[name]
