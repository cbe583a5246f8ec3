"""The steps of qnopt.problem.reader: YAML or Python objects to nodes, and nodes to declarations."""
