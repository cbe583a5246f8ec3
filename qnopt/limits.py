"""Size caps on input. They lie far above real use, and keep a typo from taking all memory."""

MAX_PROBLEM_FILE_BYTES = 50 * 10**6
MAX_NL_BYTES = 500 * 10**6  # of a .nl file, and of its files of names
MAX_NL_NESTING = 10**5  # of operators; a sum may be written as a chain of additions
MAX_TABLE_BYTES = 4 * 10**9  # room for 10^8 cells written with all their digits
MAX_LINE_BYTES = 50 * 10**6  # of a table
MAX_LINES_IN_A_ROW = 200  # joined by quotes; more are taken for a quote that is never closed

MAX_KEYED_ROWS = 10**7  # of a long table, whose keys are read as text

MAX_WORKBOOK_BYTES = 500 * 10**6  # both packed and unpacked
MAX_SHEET_CELLS = 2 * 10**7  # up to the last row and column: empty cells take memory too
MAX_WORKBOOK_MEMORY = 4 * 10**9  # of the process that reads a workbook

# Of brackets, calls and powers in a formula, and of lists and mappings in a file. Whatever walks
# a tree may then recurse.
MAX_NESTING = 100

# What YAML aliases may add to a file once written out, counted in characters. Aliases of aliases
# grow exponentially.
MAX_ALIAS_EXPANSION = 5 * 10**6

# Items in a mapping from Python, where an array or a list of plain numbers counts as one.
MAX_PYTHON_ITEMS = 2 * 10**6

# What writing in a user's functions may add, in parts of formulas, and how deep that may get.
MAX_INLINED = 500_000
MAX_INLINED_DEPTH = 8 * MAX_NESTING  # a level of nesting is up to eight parts deep

MAX_VARIABLES = 5 * 10**7
MAX_STATES = 10**5  # of differential equations
MAX_ENTRIES = 2 * 10**8  # of an array, or of all the passes of a loop
MAX_TOTAL_ENTRIES = 4 * 10**9  # of all arrays, those inside formulas included
MAX_INDEX = 9 * 10**15  # indices are doubles, which skip whole numbers beyond 2^53
MAX_AXES = 16  # NumPy broadcasts 32, and a loop adds its own to those of its body

MAX_GROUPS = 10**5  # of a fit with `by`; each has a result of its own
MAX_CENSORED_COUNTS = 10**7  # added up, since each count below a censored one is a term
MAX_NESTED_SOLVES = 4  # roots and integrals inside each other; each multiplies the work
MAX_CONVOLUTION_TERMS = 10**10  # of two constants, whose products are not kept
MAX_WEIGHTED_POINTS = 5000  # of a table's axis, where each point needs a curve of its own

# The passes of a loop's outer ranges. They are listed before the inner ones can be counted.
MAX_OUTER_PASSES = 10**7

# The entries of a list of formulas, since [a, a] can double an array with every line.
MAX_JOINED = 10**7
