"""Recurrences and differential equations, as nodes of the graph that solve for their values."""
