"""Methods that refine a local or near-regional solution and recover the source's history."""
