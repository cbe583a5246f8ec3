"""The solvers. Each takes a problem and returns a solution of it, and may hold others."""
