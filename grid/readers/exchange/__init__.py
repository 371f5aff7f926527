"""PSS/E and CGMES, which the powerio library parses."""
