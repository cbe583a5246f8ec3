name: A job shop
description: >
  Four jobs each visit three machines in their own order, and a machine takes one job at a time.
  `or` keeps two jobs apart, with no big M and no bounds.
parameters:
  takes: [[3, 2, 2], [2, 1, 4], [4, 3, 1], [2, 3, 3]]   # hours, by job and machine
  route: [[1, 2, 3], [1, 3, 2], [2, 3, 1], [3, 1, 2]]
variables:
  begin[1..4, 1..3]: {lower: 0}
  finish: 0
define:
  end: begin + takes
minimize: finish
constraints:
  order[j in 1..4, k in 1..2]: end[j, route[j, k]] <= begin[j, route[j, k+1]]
  done[j in 1..4]: end[j, route[j, 3]] <= finish
  apart[m in 1..3, i in 1..4, j in 1..4 if i < j]: end[i, m] <= begin[j, m] or end[j, m] <= begin[i, m]
expect:
  objective: 11
