name: The smallest eigenvalue of a Toeplitz matrix
description: >
  The smallest eigenvalue of a symmetric matrix M is the least value of x'Mx on
  the unit sphere. The next four examples find the other eigenvalues in rising
  order.
parameters:
  M:
    - [4, 2, 1, 1, 1]
    - [2, 4, 2, 1, 1]
    - [1, 2, 4, 2, 1]
    - [1, 1, 2, 4, 2]
    - [1, 1, 1, 2, 4]
variables:
  x[1..5]: 0.1
residuals: x
weights: M
constraints:
  unit: dot(x, x) == 1
report:
  eigenvalue: x @ M @ x
expect:
  values: {eigenvalue: 1.277381}
