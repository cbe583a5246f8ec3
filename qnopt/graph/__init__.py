"""Syntax trees to a graph of operations on flat arrays, with every index resolved."""
