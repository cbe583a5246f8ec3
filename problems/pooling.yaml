name: Haverly's pooling problem
description: >
  Two crudes are mixed in a pool, and a third bypasses it, to make two products with limits on their
  sulphur (Haverly, 1978). A local method ends at a profit of 0 or 100 from many starts.
parameters:
  cost: [6, 16]
  sulphur: [3, 1]
  price: [9, 15]
  limit: [2.5, 1.5]
  demand: [100, 200]
variables:
  feed[1..2]: {lower: 0}
  pooled[1..2]: {lower: 0}
  direct[1..2]: {lower: 0}
  quality: {start: 3, lower: 1, upper: 3}
maximize: dot(price, pooled + direct) - dot(cost, feed) - 10*sum(direct)
constraints:
  pool: sum(feed) == sum(pooled)
  mix: dot(sulphur, feed) == quality*sum(pooled)
  blend: quality*pooled + 2*direct <= limit*(pooled + direct)
  market: pooled + direct <= demand
solver:
  global: true
expect:
  objective: 400
