"""One writer for each form of output: text, JSON, CSV, HTML and Markdown."""
