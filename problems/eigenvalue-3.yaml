name: The third eigenvalue of a Toeplitz matrix
description: >
  The least x'Mx on the unit sphere, at right angles to the first two
  eigenvectors.
parameters:
  M:
    - [4, 2, 1, 1, 1]
    - [2, 4, 2, 1, 1]
    - [1, 2, 4, 2, 1]
    - [1, 1, 2, 4, 2]
    - [1, 1, 1, 2, 4]
  found:
    - [-0.2656529743, 0.5185301537, -0.5666656456, 0.5185301537, -0.2656529743]
    - [-0.5, 0.5, 0, -0.5, 0.5]
variables:
  x[1..5]: 0.1
residuals: x
weights: M
constraints:
  unit: dot(x, x) == 1
  orthogonal: found @ x == 0
report:
  eigenvalue: x @ M @ x
expect:
  values: {eigenvalue: 3.0874906}
