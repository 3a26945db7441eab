"""Reading catalogs of mechanisms that others have made, to compare with or to import."""
