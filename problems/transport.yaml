name: Transport from plants to markets
description: >
  Dantzig's (1963) problem: the cheapest way to ship cases from two canneries
  to three markets. The multipliers of `served` are what one more case would
  cost in each market. The expected cost is from SciPy's linprog.
data: [plants.csv, markets.csv, routes.csv]
parameters:
  freight: 0.09 # dollars for a case and a mile
  R: len(miles)
variables:
  ship[1..R]: {lower: 0}
minimize: sum(freight*miles*ship)
constraints:
  made[p in plant]: sum(ship[r] for r in 1..R if origin[r] == p) <= capacity[p]
  served[m in market]: sum(ship[r] for r in 1..R if destination[r] == m) >= demand[m]
expect:
  objective: 153675
