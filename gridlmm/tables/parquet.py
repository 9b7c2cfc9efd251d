"""A Parquet file to rows of cells."""

from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use
from gridlmm.tables.read_options import MAX_CELLS, MAX_ROWS
from gridlmm.tables.text_encoding import tidy
from gridlmm.tables.typed_values import Rows, cell_text

pyarrow = on_first_use("pyarrow")
pq = on_first_use("pyarrow.parquet")


def read_parquet(data: bytes, name: str) -> Rows:
    """Return the column names as row 0, then the records from row 1."""
    open_file = pq.ParquetFile  # outside the try: a broken installation is not a damaged file
    try:
        file = open_file(pyarrow.BufferReader(data))
        count = file.metadata.num_rows
        if count > MAX_ROWS or count * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"{name} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
        table = file.read(use_threads=False)
        columns = []
        for title, column in zip(table.column_names, table.columns, strict=True):
            if title.startswith("__index_level_"):  # an unnamed pandas index
                if pyarrow.types.is_integer(column.type):
                    continue
                title = ""
            if pyarrow.types.is_float32(column.type):  # by its shortest decimal: 0.1, not 0.10000000149
                column = column.cast(pyarrow.string()).cast(pyarrow.float64())
            columns.append([tidy(title), *map(cell_text, column.to_pylist())])
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} is not a readable Parquet file ({error}).") from None
    rows = [list(row) for row in zip(*columns, strict=True)]
    lines = [line for line, row in enumerate(rows) if any(row)]
    return [rows[line] for line in lines], lines
