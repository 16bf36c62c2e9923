"""What keeps the robot from driving into things, whatever an operator asks for."""
