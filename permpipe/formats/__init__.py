"""Files to tables: delimited text, spreadsheets, GEO, GCT, Affymetrix."""
