"""Jobs, and the workers that solve them."""
