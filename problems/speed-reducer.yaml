name: Golinski's speed reducer
description: >
  The smallest gearbox whose teeth and two shafts stay within their limits of
  stress and deflection. Lengths are in cm. The number of teeth is treated as
  continuous, and ends on its bound of 17. The expected values are IPOPT's.
variables:
  face: {start: 3, lower: 2.6, upper: 3.6}        # width of the gears
  module: {start: 0.75, lower: 0.7, upper: 0.8}   # size of a tooth
  teeth: {start: 20, lower: 17, upper: 28}        # on the pinion
  span[1..2]: {start: 8, lower: 7.3, upper: 8.3}  # of each shaft, between bearings
  diameter: {start: [3.5, 5.2], lower: [2.9, 5], upper: [3.9, 5.5]}
parameters:
  torsion: [16.9e6, 157.5e6]
  allowed_stress: [1100, 850]
  shoulder: [1.5, 1.1]
define:
  pitch: module*teeth
  gears: 0.7854*face*module^2*(3.3333*teeth^2 + 14.9334*teeth - 43.0934)
  shafts: sum(7.4777*diameter^3 + (0.7854*span - 1.508*face)*diameter^2)
  stress: sqrt((745*span/pitch)^2 + torsion)/(0.1*diameter^3)
minimize: gears + shafts
constraints:
  tooth_bending: face*module^2*teeth >= 27
  tooth_contact: face*pitch^2 >= 397.5
  shaft_deflection: pitch*diameter^4/span^3 >= 1.93
  shaft_stress: stress <= allowed_stress
  housing: pitch <= 40
  proportion: 5 <= face/module <= 12
  shaft_room: span >= shoulder*diameter + 1.9
expect:
  objective: 2994.471066
  values:
    face: 3.5
    module: 0.7
    teeth: 17
    span: [7.3, 7.7153199]
    diameter: [3.3502147, 5.2866545]
