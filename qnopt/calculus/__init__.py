"""Roots of equations and integrals, as nodes with exact derivatives."""
