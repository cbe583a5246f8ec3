name: Luenberger's hanging chain, whole
description: >
  All N links of the chain, with no symmetry assumed: a second constraint puts
  the far end level with the near one. The start is a half circle. The answer
  is the half chain and its mirror image, with twice the energy.
parameters:
  N: 10
  span: 2.5
variables:
  theta[i in 1..N]: pi*(i - 0.5)/N
minimize: -sum((N - i + 0.5)*cos(theta[i]) for i in 1..N)
constraints:
  level: sum(cos(theta)) == 0
  across: sum(sin(theta)) == span
expect:
  objective: -24.5300834
  values:
    theta: [0.0893412, 0.1146687, 0.1598675, 0.2625363, 0.6785205,
            2.4630721, 2.8790564, 2.9817252, 3.0269240, 3.0522514]
