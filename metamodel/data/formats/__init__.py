"""From bytes to a table: text, workbooks, JSON, and each simulator's own files."""
