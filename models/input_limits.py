"""Limits on input, far above real use."""

MAX_FILE_BYTES = 16 * 2**20
MAX_CSV_BYTES = 256 * 2**20
MAX_EXPRESSION_LENGTH = 200_000
MAX_NESTING = 100
MAX_NAME_BYTES = 200  # a stored name is a folder, and file systems stop at 255
MAX_STATES = 2000
MAX_ENTRIES = 100_000
MAX_AXES = 20
MAX_AXIS_LENGTH = 10**7
MAX_TABLE_ROWS = 10**6  # rows are kept in the store's attributes
MAX_POINTS = 10**12
MAX_REPEATS = 500_000  # entries and terms that [indices] may make
MAX_SBML_BYTES = 64 * 2**20
MAX_SBML_DEPTH = 1000
MAX_SBML_TERMS = 50_000  # of a sum or a product, with those of the ones inside it
MAX_TRIGGER_CASES = 500
MAX_WAITING_FIRINGS = 8  # of one event with a delay
