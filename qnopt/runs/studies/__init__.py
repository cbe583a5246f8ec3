"""Whatever runs a problem many times."""
