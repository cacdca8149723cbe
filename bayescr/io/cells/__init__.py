"""Bytes to cells: cut a delimited file or a workbook into cells of text, without interpreting any."""
