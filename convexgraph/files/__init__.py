"""The readers of users' tables and trees, and the files in which fits are saved.

`tables.read_table` is the place to start. A file becomes rows of text cells (`cells`, `formats`),
which a `Sheet` holds. The header is then taken off (`header`), the columns that are no variables
are set aside (`columns`), and the remaining cells become numbers (`values`). A guess that could be
wrong is reported in a note, and an ambiguous file is refused.
"""
