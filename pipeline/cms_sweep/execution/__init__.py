"""Running the missing cells of a plan."""
