name: Rosenbrock's valley on an ellipse
description: >
  The lowest point of Rosenbrock's function along a tilted ellipse. The minimum
  was published as 6.6963, a misprint for 6.4963.
variables: {x: 1.5, y: 1.5}
minimize: 100*(y - x^2)^2 + (1 - x)^2
constraints:
  ellipse: 0.7525*x^2 - 1.1202*x - 0.8574*x*y + 0.6168*y + 0.2575*y^2 + 0.4053 == 0
expect:
  objective: 6.4962571
  values: {x: 0.9176424, y: 0.5873230}
