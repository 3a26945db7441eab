"""The quaketensor command."""
