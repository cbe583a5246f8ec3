name: Influenza in a boarding school
description: >
  An SIR epidemic, fitted to the number of boys in bed on each day of an
  outbreak among 763 in England. The data are from "Influenza in a boarding
  school", British Medical Journal, 4 March 1978. The expected values are those
  of SciPy's solve_ivp and least_squares.
parameters:
  N: 763
data:
  day: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]
  in_bed: [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
variables:
  beta: {start: 1, lower: 0}
  gamma: {start: 0.5, lower: 0}
odes:
  infections: beta*S*I/N
  dS/dt: -infections
  dI/dt: infections - gamma*I
  S(0): N - 1
  I(0): 1
fit: in_bed ~ I(day)
report:
  R0: beta/gamma
expect:
  objective: 2060.97074
  values: {R0: 3.7641795}
