name: Powell's function on three constraints
description: >
  An exponential of five variables on three nonlinear equalities. Changing the
  signs of any two of the last three variables gives another minimum of the
  same value. With --method oda-sqp --textbook --tolerance 1e-6 it takes the 55
  steps published by Teng and Angeles (2001).
variables:
  x: [-1, 2, -0.5, 1, 2]
minimize: exp(prod(x))
constraints:
  sphere: sum(x^2) == 10
  products: x[2]*x[3] - 5*x[4]*x[5] == 0
  cubes: x[1]^3 + x[2]^3 + 1 == 0
report:
  magnitude: abs(x)
expect:
  objective: 0.05394985
  values:
    magnitude: [1.7171436, 1.5957097, 1.8272458, 0.7636431, 0.7636431]
