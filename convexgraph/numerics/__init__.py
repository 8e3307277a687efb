"""Linear algebra, patterns of entries, and what the machine provides."""
