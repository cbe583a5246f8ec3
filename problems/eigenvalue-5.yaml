name: The largest eigenvalue of a Toeplitz matrix
description: >
  At right angles to four eigenvectors, only the fifth and its opposite are left
  on the unit sphere: there are as many constraints as variables.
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
    - [-0.5136857878, 0.1036822995, 0.6713819959, 0.1036822995, -0.5136857878]
    - [-0.5, -0.5, 0, 0.5, 0.5]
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
  values: {eigenvalue: 9.6351284}
