"""A problem as HiGHS and SCIP take it, and what their answers are worth."""
