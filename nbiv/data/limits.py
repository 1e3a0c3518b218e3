"""Sizes past which input is refused. Each is far above what a biobank analysis needs."""

MAX_BYTES = 20 * 2**30  # of a file, after decompression
MAX_COLUMNS = 100_000  # of a file
MAX_LEVELS = 1_000  # of one category
MAX_TERMS = 5_000  # columns of a coded matrix
MAX_CELLS = 2_000_000_000  # of a coded matrix: 16 GB
