"""Missions: their queue, the dispatcher that walks each tree, and the journal."""
