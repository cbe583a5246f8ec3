"""A Problem as numbers: values and exact derivatives. SymPy stops here."""
