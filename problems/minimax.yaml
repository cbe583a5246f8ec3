name: A worst-case polynomial
description: >
  The cubic that stays closest to t^4 on [-1, 1], checked on a grid that holds Chebyshev's points.
  His theorem gives the answer, t^2 - 1/8, whose error of 1/8 alternates at five of them.
parameters:
  t[i in 0..40]: -cos(pi*i/40)
variables:
  c[0..3]: 0
minimize: max(abs(t^4 - sum(c[k]*t^k for k in 0..3)))
expect:
  objective: 0.125
  values:
    c: [-0.125, 0, 1, 0]
