"""Earth models, geometry and travel times."""
