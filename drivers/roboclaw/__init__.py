"""RoboClaw motor controllers, in packet serial mode."""
