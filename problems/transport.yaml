name: Transport from plants to markets
description: >
  Dantzig's (1963) problem: the cheapest way to ship cases from two canneries
  to three markets. The multipliers of `served` are what one more case would
  cost in each market. The expected cost is from SciPy's linprog.
data: [plants.csv, markets.csv, routes.csv]
parameters:
  freight: 0.09 # dollars for a case and a mile
variables:
  ship[plant, market]: {lower: 0}
minimize: sum(freight*miles[p, m]*ship[p, m] for p in plant, m in market)
constraints:
  made[p in plant]: sum(ship[p, m] for m in market) <= capacity[p]
  served[m in market]: sum(ship[p, m] for p in plant) >= demand[m]
expect:
  objective: 153675
