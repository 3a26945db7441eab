"""The bulletin of a period or a sequence, as a page and on paper. Both show the same figures."""
