"""Station metadata: where channels are, and how they respond."""
