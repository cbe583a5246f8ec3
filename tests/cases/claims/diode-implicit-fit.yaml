# says: at no strict optimum
description: A diode law with the current on both sides, which far away degenerates to I ~ I; the fit is SciPy's least_squares from the same start.
data: diode.csv
variables:
  Is: 1e-9
  n: 1.5
  Rs: 1
fit: I ~ Is*(exp((V - I*Rs)/(n*0.02585)) - 1)
weights: 1/I^2
expect:
  objective: 0.004732533873
  values:
    Is: 1.99933591e-09
    n: 1.799781514
    Rs: 4.994442088
  tolerance: 1e-4
