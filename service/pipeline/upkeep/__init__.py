"""Work across events: station health and retention."""
