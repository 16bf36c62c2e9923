"""Recordings on the operator's side: exported, read back and explained."""
