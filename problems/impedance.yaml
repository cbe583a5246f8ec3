name: Impedance of an electrode
description: >
  A Randles circuit with a constant-phase element, fitted to both parts of a
  spectrum from a rough start. The data are synthetic: Rs = 12, Rct = 480,
  Q = 8e-6, n = 0.91 and W = 140, with 0.8% of noise. The expected values are
  from SciPy's least_squares.
data: spectrum.csv
variables: {Rs: 10, Rct: 100, Q: 1e-5, n: 1, W: 100}
define:
  s: 2j*pi*f
  Z: Rs + 1/(1/(Rct + W/sqrt(s)) + Q*s^n)
fit: re + 1j*im ~ Z
weights: 1/(re^2 + im^2)
expect:
  values:
    Rs: 11.933643
    Rct: 478.49288
    Q: 8.0228049e-06
    n: 0.90951002
    W: 141.83871
