"""Sending notices: one module for each way."""
