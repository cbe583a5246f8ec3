"""Limits on what is read. They lie far above real use, and keep a slip from taking all memory."""

MAX_PROBLEM_FILE_BYTES = 50 * 10**6
MAX_TABLE_BYTES = 4 * 10**9  # room for 10^8 cells written with all their digits

# Of brackets, calls and powers in a formula, and of lists and mappings in a file. Whatever walks
# a tree may then recurse.
MAX_NESTING = 100

# What YAML aliases may add to a file once written out, counted in characters. Aliases of aliases
# grow exponentially.
MAX_ALIAS_EXPANSION = 5 * 10**6

# Items in a mapping from Python, where an array or a list of plain numbers counts as one.
MAX_PYTHON_ITEMS = 2 * 10**6
