description: The cheapest flow over 12,000 scattered arcs between 2,000 nodes.
parameters:
  N: 2000
  A: 12000
  mix[a in 1..A]: mod(7919*a*a + 104729*a, 1000003)
  tail[a in 1..A]: mod(a - 1, N) + 1
  head[a in 1..A]: mod(tail[a] + if(a <= N, 0, mod(mix[a], N - 1)), N) + 1
  cost[a in 1..A]: if(a <= N, 150, 1 + mod(mix[a], 97))
  cap[a in 1..A]: if(a <= N, 400, 10 + mod(mix[a], 31))
  raw[n in 1..N]: mod(37*n*n + 11*n, 41)
  supply[n in 1..N]: raw[n] - raw[N + 1 - n]
variables:
  flow[a in 1..A]: {lower: 0, upper: "cap[a]"}
minimize: sum(cost*flow)
constraints:
  balance[n in 1..N]: sum(flow[a] for a in 1..A if tail[a] == n) - sum(flow[a] for a in 1..A if head[a] == n) == supply[n]
