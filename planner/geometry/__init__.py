"""Maps and routes. A point is a complex number, x + iy, in metres."""
