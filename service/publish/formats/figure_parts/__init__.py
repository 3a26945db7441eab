"""The parts of the one-page figure that are drawn apart from its layout."""
