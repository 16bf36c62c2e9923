"""Missions that several robots carry out together."""
