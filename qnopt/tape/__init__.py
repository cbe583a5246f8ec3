"""A graph as stages over one array, with its derivatives as products and as matrices."""
