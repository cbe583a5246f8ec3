name: A gear train
description: >
  Four gears of 12 to 60 teeth, whose ratio should come as close as possible to 1/6.931. The
  problem is Sandgren's (1990).
variables:
  driver[1..2]: {integer: true, start: 20, lower: 12, upper: 60}
  follower[1..2]: {integer: true, start: 40, lower: 12, upper: 60}
minimize: (1/6.931 - prod(driver)/prod(follower))^2
report:
  ratio: prod(follower)/prod(driver)
expect:
  objective: 2.70085715e-12
  values:
    ratio: 6.930921053
