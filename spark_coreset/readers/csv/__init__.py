"""CSV and its kin, as programs, spreadsheets and people save them."""
