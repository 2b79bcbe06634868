"""A result as a spreadsheet whose formulas are live."""
