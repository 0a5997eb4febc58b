"""How much the reader accepts."""

MEBIBYTE = 1 << 20

MAX_FILE_BYTES = 512 * MEBIBYTE
"""Also for all that a compressed file, an archive or a workbook unpacks to."""

MAX_WRAPPINGS = 3
"""A gzip file in a zip archive has two."""

MAX_DOCUMENT_BYTES = 64 * MEBIBYTE
"""A JSON document is parsed whole, unlike JSON Lines."""

MAX_LINE_CHARACTERS = MEBIBYTE
MAX_COLUMNS = 100_000
MAX_KEY_CHARACTERS = 1_000

MAX_SPANNED_CELLS = 50_000_000
"""For a sheet, or with `--short-rows`: empty cells take time though they are not in the file."""

SAMPLE_ROWS = 5_000
SAMPLE_CELLS = 50_000
SAMPLE_CHARACTERS = 200_000
"""The start of a file, in which its separator and header are looked for."""
