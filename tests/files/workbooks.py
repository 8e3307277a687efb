"""Write small workbooks, cell by cell, as different programs store them."""

import zipfile

import openpyxl

NUMBERS = [[1.5, 2, 7], [0.5, 4, 1], [2.5, 3, 5], [3.5, 6, 2], [1.0, 1, 4]]
TABLE = [["a", "b", "c"], *NUMBERS]
NAMESPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text")
)


def with_cells(changes):
    """Return the table with other cells at some rows and columns."""
    return [
        [changes.get((i, j), cell) for j, cell in enumerate(row)] for i, row in enumerate(TABLE)
    ]


def excel(path, replace=(), **sheets):
    """Write the sheets, and then replace pieces of their XML."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in members.items():
            xml = xml.replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for old, new in dict(replace).items():
                xml = xml.replace(old, new)
            archive.writestr(name, xml)
    return path


def open_document(path, **sheets):
    """Write the sheets. A cell that starts with "<" is XML, and is written as it is."""

    def cell(value):
        if not isinstance(value, str):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        if value.startswith("<"):
            return value
        if not value:
            return "<table:table-cell/>"
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'

    body = ""
    for title, rows in sheets.items():
        body += f'<table:table table:name="{title}">'
        for row in rows:
            body += f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        body += "</table:table>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {NAMESPACES}><office:body><office:spreadsheet>{body}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path
