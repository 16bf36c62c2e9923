"""The robot's daemon: missions in over the network, speeds out over serial."""
