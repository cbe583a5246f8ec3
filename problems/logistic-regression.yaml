name: Logistic regression
description: >
  The chance that a part fails, from its load and temperature, in 60 simulated
  trials. The expected values are from iteratively reweighted least squares.
data: failures.csv
variables: [intercept, per_load, per_degree]
define:
  z: intercept + per_load*load + per_degree*temperature
loglikelihood: sum(failed*z - log(1 + exp(z)))
report:
  odds_per_10_degrees: exp(10*per_degree)
expect:
  objective: -22.1841854
  values: {intercept: -8.5361131, per_load: 0.13621561, per_degree: 0.042286961}
