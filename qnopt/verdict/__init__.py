"""Whether a point is a solution, and why not if it is none. docs/verdict.md has the rules."""
