"""The solutions as a whole: selected, exported, compared with others and summed up."""
