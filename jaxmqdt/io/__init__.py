"""Model files, level tables, job files and reports."""
