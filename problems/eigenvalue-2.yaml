name: The second eigenvalue of a Toeplitz matrix
description: >
  The least x'Mx on the unit sphere, at right angles to the first eigenvector.
  The start is symmetric and the answer is not, so a method that keeps the
  symmetry stops on a saddle, at 3.087.
parameters:
  M:
    - [4, 2, 1, 1, 1]
    - [2, 4, 2, 1, 1]
    - [1, 2, 4, 2, 1]
    - [1, 1, 2, 4, 2]
    - [1, 1, 1, 2, 4]
  found:
    - [-0.2656529743, 0.5185301537, -0.5666656456, 0.5185301537, -0.2656529743]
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
  values: {eigenvalue: 2}
