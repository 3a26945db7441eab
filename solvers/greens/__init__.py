"""Green's function engines behind one interface."""
