"""One module, or one package, a format."""
