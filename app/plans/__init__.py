"""Plans: their output folders and reports."""
