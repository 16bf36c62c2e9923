"""What a robot understands: its operators, the flags that it measures, and its places."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from marie9.planner.plans.tasks import Knowledge

Place = Annotated[str, "place"]
"""An argument that names a place. Plans that name an unknown one are refused."""


@dataclass(frozen=True)
class Signature:
    """How a plan may call an operator."""

    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Each one's type."""
    required: Collection[str] = ()
    holds: Collection[str] = ()


@dataclass(frozen=True)
class Vocabulary:
    operators: Mapping[str, Signature]
    measured: Mapping[str, tuple[Any, ...]]
    """The flags that come from sensors, each with the types of its arguments."""
    places: Collection[str] | None = None
    """None when there is no robot to ask, and so any name will do."""
    provided: Collection[str] = ()
    """The names of flags that the robot's macros can turn on."""
    knowledge: Knowledge | None = None
    """None when there is no robot to ask, and so any task will do."""
