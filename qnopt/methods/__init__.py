"""The registry, and a short loop for each family of methods."""
