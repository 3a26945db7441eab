"""Solutions in the formats that others read."""
