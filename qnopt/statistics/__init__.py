"""What the data say about an estimate: standard errors and the statistics of a fit."""
