"""Temporal plan networks, after Wehowsky, Block and Williams."""
