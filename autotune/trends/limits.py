"""How large a trend may be. Each limit is far above real use, and bounds the time and memory that reading takes."""

MOST_BYTES = 1_000_000_000
MOST_LINES = 5_000_000
MOST_COLUMNS = 2_000
LONGEST_LINE = 100_000
MOST_TAGS = 100_000
"""In long form."""

MOST_WORKBOOK_PARTS = 5_000
MOST_UNPACKED_BYTES = 300_000_000
"""All of a workbook."""
MOST_BYTES_BESIDE_SHEETS = 50_000_000
MOST_CELLS = 30_000_000
"""The rectangle that a sheet spans. Its empty cells cost the file nothing, and its reader as much as full ones."""
MOST_PACKING = 200
"""Unpacked size over packed size, for a workbook's parts beyond 1 MB. Real sheets reach about 20."""
