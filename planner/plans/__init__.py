"""The plan language, and MARIE's on-line planner that repairs plans with macros."""
