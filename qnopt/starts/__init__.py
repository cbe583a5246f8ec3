"""Starting values for a fit, from its formula and its data. docs/fitting.md has the outline."""
