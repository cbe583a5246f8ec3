name: Least absolute deviations, 100,000 rows
parameters:
  N: 100000
  X[i in 1..N, j in 1..5]: if(j == 1, 1, sin(i*j*j + j))
  y: X @ truth + [tan(i) for i in 1..N]/10
  truth[j in 1..5]: j - 2.5
variables:
  w[1..5]: 0
minimize: sum(abs(y - X @ w))
