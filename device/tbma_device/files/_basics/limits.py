"""How much the reader accepts."""

MEBIBYTE = 1 << 20

MAX_FILE_BYTES = 512 * MEBIBYTE  # also for all that is unpacked from one file
MAX_WRAPPINGS = 3  # a gzip file in a zip archive has two
MAX_DOCUMENT_BYTES = 64 * MEBIBYTE  # a JSON document is parsed whole, unlike JSON Lines
MAX_LINE_CHARACTERS = MEBIBYTE
MAX_COLUMNS = 100_000
MAX_KEY_CHARACTERS = 1_000
MAX_DEPTH = 200  # of JSON's lists and objects, and of MATLAB's structs
MAX_SPANNED_CELLS = 50_000_000  # empty cells take time, though they are not in the file

# The start of a file, in which its separator and header are looked for.
SAMPLE_ROWS = 5_000
SAMPLE_CELLS = 50_000
SAMPLE_CHARACTERS = 200_000
