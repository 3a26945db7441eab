"""QuakeML 1.2, shaped so that SeisComP can also import it."""
