"""The compiled planner."""
