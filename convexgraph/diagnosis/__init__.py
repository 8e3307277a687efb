"""Look for the ways in which a table is not one of independent, well-behaved rows.

`examination` runs the checks in order, on the `Scores` of a table. Each check returns `Symptom`s:

- `shapes`: skew, outlying rows and heavy tails.
- `groups`: a column that says whom a row is from.
- `order`: trends, blocks of rows and serial dependence.
- `columns`: compositions, dummy columns and rare items.
- `missingness`: values that are missing in a way that depends on other columns.

A check asks both that its evidence is clear and that the effect is large enough to matter. Each is
set to raise a false alarm on well under one clean table in a hundred.
"""

from convexgraph.diagnosis.examination import diagnose

__all__ = ["diagnose"]
