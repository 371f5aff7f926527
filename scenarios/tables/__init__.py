"""CSV and Excel tables, as people and spreadsheets save them."""
