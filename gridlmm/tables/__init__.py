"""Bytes to cells: text, workbooks and Parquet. It knows no finance."""
