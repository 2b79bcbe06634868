"""The what-if panel: metamodels as plain data, and the script that evaluates and draws them."""
