"""Checks the dimensions of a document, and writes its units out as factors."""
