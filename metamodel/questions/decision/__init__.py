"""The best setting for one quantity under limits on others."""
