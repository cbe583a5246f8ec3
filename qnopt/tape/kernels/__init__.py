"""Templates to compiled derivatives. SymPy is imported only for a shape that is not cached."""
