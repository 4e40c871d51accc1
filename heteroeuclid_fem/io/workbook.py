"""One sheet of an .xlsx workbook, as the text of a table."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from heteroeuclid_fem.io.force_keys import Unsettled
from heteroeuclid_fem.io.limits import MAX_CELLS, MAX_WORKBOOK_BYTES
from heteroeuclid_fem.io.text import is_number, refusing
from heteroeuclid_fem.support.errors import InputError

SUFFIXES = ".xlsx", ".xlsm"


def workbook_text(path: Path, sheet: str | None) -> str:
    """With tabs between the cells. By default, of the one sheet that holds most of the numbers."""
    import openpyxl

    with refusing(path, "an .xlsx workbook"), warnings.catch_warnings():
        with zipfile.ZipFile(path) as archive:
            if (size := sum(part.file_size for part in archive.infolist())) > MAX_WORKBOOK_BYTES:
                raise InputError(
                    f"{path}: unpacks to {size / 1e6:,.0f} MB, and the limit is "
                    f"{MAX_WORKBOOK_BYTES / 1e6:.0f} MB. Save it as CSV"
                )
        warnings.simplefilter("ignore")  # They are about styles.
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True, keep_links=False)) as book:
            titles = [own.title for own in book.worksheets]
            if sheet is not None and sheet not in titles:
                raise InputError(f"{path}: has no sheet '{sheet}'. Its sheets are {', '.join(titles)}")
            sheets = {title: _rows(path, book[title]) for title in titles if sheet in (None, title)}
    counts = {title: sum(any(map(is_number, row)) for row in rows) for title, rows in sheets.items()}
    rivals = [title for title, count in counts.items() if 2 * count > max(counts.values())]
    if len(rivals) > 1:
        raise Unsettled(
            f"{path}: has data on the sheets {', '.join(rivals)}. Give 'sheet' in the force table",
            "sheet",
            rivals[0],
        )
    if not rivals:
        raise InputError(f"{path}: holds no rows of numbers")
    width = max(map(len, sheets[rivals[0]]))
    return "\n".join("\t".join(row + [""] * (width - len(row))) for row in sheets[rivals[0]])


def _rows(path: Path, sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # The stated ones are often wrong.
    rows: list[list[str]] = []
    width = 1
    for row in sheet.iter_rows(values_only=True):
        width = max(width, len(row))
        if width * (len(rows) + 1) > MAX_CELLS:
            raise InputError(
                f"{path}: the sheet '{sheet.title}' spans more than {MAX_CELLS:,} cells, the limit"
            )
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    return rows
