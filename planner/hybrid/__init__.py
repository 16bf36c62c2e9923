"""Task planning that asks a path planner as it goes, after Guitton and Farges."""
