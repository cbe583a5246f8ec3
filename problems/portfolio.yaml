name: A portfolio under a risk limit
description: >
  Markowitz's problem: the best expected return at a yearly volatility of at
  most 10%, with no short sales and no holding above 35%. The multiplier of
  `risk` is the return that more volatility would buy. The market figures are
  made up; the expected values are IPOPT's.
parameters:
  # government bonds, corporate bonds, shares, property, emerging markets, commodities
  returns: [0.03, 0.045, 0.08, 0.07, 0.095, 0.04]
  volatilities: [0.04, 0.07, 0.16, 0.15, 0.24, 0.2]
  correlations:
    - [1, 0.6, 0, 0.1, -0.1, 0]
    - [0.6, 1, 0.3, 0.35, 0.3, 0.1]
    - [0, 0.3, 1, 0.6, 0.7, 0.3]
    - [0.1, 0.35, 0.6, 1, 0.5, 0.2]
    - [-0.1, 0.3, 0.7, 0.5, 1, 0.4]
    - [0, 0.1, 0.3, 0.2, 0.4, 1]
  risk_limit: 0.1
variables:
  share[1..6]: {start: 1/6, lower: 0, upper: 0.35}
define:
  exposure: share*volatilities
maximize: dot(returns, share)
constraints:
  invested: sum(share) == 1
  risk: sqrt(dot(exposure, correlations @ exposure)) <= risk_limit
expect:
  objective: 0.06463179
  values:
    share: [0.0493335, 0.35, 0.33085972, 0.18794551, 0.08186127, 0]
