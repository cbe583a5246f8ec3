name: Rosenbrock's curved valley
description: >
  The floor of the valley is the parabola y = x^2, and the start lies on the far
  side of its bend. Try qnopt compare on it.
variables: {x: -1.2, y: 1}
minimize: 100*(y - x^2)^2 + (1 - x)^2
expect:
  objective: 0
  values: {x: 1, y: 1}
