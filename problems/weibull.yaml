name: Weibull wind speeds
description: >
  The maximum-likelihood scale and shape of a Weibull distribution, from 31
  wind speeds in m/s.
data: wind.csv
variables:
  lambda: {start: 1.6, lower: 0}
  k: {start: 0.6, lower: 0}
loglikelihood: sum(log(k/lambda) + (k - 1)*log(y/lambda) - (y/lambda)^k)
report:
  median: lambda*log(2)^(1/k)
expect:
  objective: -54.953158
  values: {lambda: 1.8900689, k: 0.5375279}
