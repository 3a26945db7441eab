"""From a trigger to stored solutions."""
