"""Searches that the robots share."""
