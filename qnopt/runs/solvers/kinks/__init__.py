"""Optima on kinks: smooth problems, one after another, until no neighbouring piece leads down."""
