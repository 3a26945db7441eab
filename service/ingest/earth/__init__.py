"""Earth models and phase-velocity maps, from their files."""
