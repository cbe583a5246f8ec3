name: Least absolute deviations, with a variable for each row
parameters:
  N: 100000
  X[i in 1..N, j in 1..5]: if(j == 1, 1, sin(i*j*j + j))
  y: X @ truth + [tan(i) for i in 1..N]/10
  truth[j in 1..5]: j - 2.5
variables:
  w[1..5]: 0
  t: abs(y) + 1
define:
  r: y - X @ w
minimize: sum(t)
constraints:
  above: t >= r
  below: t >= -r
