"""Records: from SeedLink, archives, dataselect and files."""
