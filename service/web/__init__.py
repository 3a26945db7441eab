"""Pages, feeds, metrics and health over HTTP."""
