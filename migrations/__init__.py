"""Alembic revisions, installed as quaketensor_migrations."""
