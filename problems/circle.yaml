name: A quadratic on the unit circle
description: >
  Half of x'Wx on the unit circle, written as weighted least squares. The answer
  is the eigenvector (1, 2)/sqrt(5) of W's smaller eigenvalue, which is 1.
variables:
  x: [2, 2]
residuals: x
weights: [[9, -4], [-4, 3]]
constraints:
  circle: x[1]^2 + x[2]^2 == 1
expect:
  objective: 0.5
  values:
    x: [0.4472135955, 0.8944271910]
