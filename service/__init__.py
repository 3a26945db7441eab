"""The observatory: acquisition, planning, storage and publication."""
