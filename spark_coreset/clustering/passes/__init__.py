"""Rules that add up over the parts of a whole table, whichever engine reads them."""
