"""`qnopt show`: the problem as understood, with its derivatives."""
