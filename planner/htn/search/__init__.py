"""The searches, and what they share: indexed facts, compiled joins and inferred conditions."""
