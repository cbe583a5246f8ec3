"""AMPL's .nl files, as in Gay, "Writing .nl Files" (2005)."""
