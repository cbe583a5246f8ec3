name: Linear least squares with a linear constraint
description: >
  Five weighted linear equations in three unknowns, and a sixth that must hold
  exactly. Gauss-Newton ends in one step. The expected values solve the linear
  system of the Lagrange conditions.
parameters:
  A: [[1, 2, 0], [0, 1, 1], [3, 0, 1], [1, 1, 1], [2, -1, 0]]
  b: [1, 2, 3, 4, 5]
  c: [1, -1, 2]
variables:
  x[1..3]: 0
residuals: A @ x - b
weights: [1, 2, 3, 2, 1]
constraints:
  exact: dot(c, x) == 1
expect:
  objective: 12.29095442
  values:
    x: [1.165954416, 0.7713675214, 0.3027065527]
