"""Pioneer and AmigoBot robots, which run ARCOS or P2OS."""
