"""Sequential quadratic programming by orthogonal decomposition."""
