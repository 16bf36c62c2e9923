"""What a robot sees and does, as a stream of entries: for viewers, and for its own recorder."""
