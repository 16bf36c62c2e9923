"""Serial devices: one link that owns the port, and for each device a codec and a small driver."""
