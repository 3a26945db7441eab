"""Streaming from SeedLink servers into the buffer."""
