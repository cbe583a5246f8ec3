name: Dose-response curve
description: >
  Hill's four-parameter curve through 18 simulated responses. The expected
  values are from SciPy's curve_fit.
data: doses.csv
variables:
  bottom: 0
  top: 100
  ec50: {start: 1, lower: 0}
  hill: 1
fit: response ~ bottom + (top - bottom)/(1 + (ec50/dose)^hill)
report:
  ec90: ec50*9^(1/hill)
expect:
  values: {bottom: 2.9259279, top: 94.235056, ec50: 1.1824118, hill: 1.1896285}
