"""The running service: its parts put together, started and stopped."""
