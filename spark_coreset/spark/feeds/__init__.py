"""Other systems' change feeds, as inserts and deletes."""
