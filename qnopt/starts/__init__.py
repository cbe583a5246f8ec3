"""Starting values for a fit, from its formula and its data. docs/fitting.md has the outline."""

EQUAL = 1e-5  # of the cost: two fits that differ by less are equally good
