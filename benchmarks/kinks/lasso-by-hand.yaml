name: Lasso, with a variable for each absolute value
parameters:
  X[i in 1..1500, j in 1..1000]: sin(mod(i*j*(i + 7*j), 10007))
  truth[j in 1..1000]: if(mod(j, 20) == 0, cos(j), 0)
  y: X @ truth + [sin(i*i) for i in 1..1500]
variables:
  w[1..1000]: 0
  t[1..1000]: 1
minimize: sum((y - X @ w)^2)/2 + 40*sum(t)
constraints:
  above: t >= w
  below: t >= -w
