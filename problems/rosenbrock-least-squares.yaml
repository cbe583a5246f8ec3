name: Rosenbrock's valley as least squares
description: >
  The same function as half a weighted sum of two squares. Both residuals vanish
  at the minimum, and textbook Gauss-Newton lands on it in two steps.
variables: {x: 0.2, y: 0.2}
residuals:
  - y - x^2
  - 1 - x
weights: [200, 2]
expect:
  objective: 0
  values: {x: 1, y: 1}
