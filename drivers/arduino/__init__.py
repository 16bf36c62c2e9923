"""The ros_arduino_bridge firmware: motors, encoders and one-pin sonars."""
