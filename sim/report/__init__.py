"""The report page, its plots, and results.csv."""
