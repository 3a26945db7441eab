"""What methods share: their protocol, editing, priors, and each family's records and reports."""
