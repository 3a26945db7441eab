"""From counts to screened ground motion."""
