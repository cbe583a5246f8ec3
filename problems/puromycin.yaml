name: Enzyme kinetics in two groups
description: >
  Michaelis and Menten's curve for cells treated with puromycin and untreated
  ones, each with its own top rate. The data are Treloar's (1974), as given by
  Bates and Watts (1988). The expected values are from SciPy's curve_fit.
data: puromycin.xlsx
variables:
  Vm[s in state]: 160
  K: 0.05
fit: rate ~ Vm[state]*conc/(K + conc)
report:
  gain: Vm["treated"] - Vm["untreated"]
expect:
  values:
    Vm: {treated: 208.63007, untreated: 166.6041}
    K: 0.05797183
    gain: 42.025974
