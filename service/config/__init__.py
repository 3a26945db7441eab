"""The settings file: its schema, loading and template."""
