"""Loopback SeedLink and FDSN servers, and a simulated scenario."""
