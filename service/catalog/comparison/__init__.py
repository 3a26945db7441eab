"""Our solutions against a reviewed catalog."""
