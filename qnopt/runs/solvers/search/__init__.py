"""The search over whole values. It sits above the single run, which only the last point gets."""
