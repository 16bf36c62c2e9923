"""Where the robot is on its map, and how to get elsewhere."""
