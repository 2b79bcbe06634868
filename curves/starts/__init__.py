"""Starting values that are read from the shape of a formula."""
