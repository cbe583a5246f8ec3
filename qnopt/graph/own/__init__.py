"""The user's own Python functions: their calls, their noise and their differences."""
