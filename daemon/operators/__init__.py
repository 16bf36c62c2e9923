"""What an operator is written against. See docs/extending.md."""

from marie9.daemon.data import Stale, Topic
from marie9.daemon.operators.declaration import WHEELS, Failed, operator
from marie9.daemon.operators.robot import Robot
from marie9.daemon.topics import BATTERY, CLEARANCE, ODOMETRY, POSE, sonar_topic
from marie9.planner.geometry.pose import Pose
from marie9.planner.plans.vocabulary import Place

__all__ = [
    "BATTERY",
    "CLEARANCE",
    "ODOMETRY",
    "POSE",
    "WHEELS",
    "Failed",
    "Place",
    "Pose",
    "Robot",
    "Stale",
    "Topic",
    "operator",
    "sonar_topic",
]
