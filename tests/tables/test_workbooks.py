import zipfile

import openpyxl
import pytest

import gridlmm
from gridlmm.market import read_curve


def test_a_row_far_beyond_a_sheets_end_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["maturity", "simple"], ["1Y", 0.02], ["2Y", 0.03]):
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "far.xlsx", "w") as far:
        for name in plain.namelist():
            far.writestr(name, plain.read(name).replace(b'<row r="3"', b'<row r="2000000000"'))
    with pytest.raises(gridlmm.InputError, match="beyond row 1,048,576"):
        read_curve(tmp_path / "far.xlsx")
