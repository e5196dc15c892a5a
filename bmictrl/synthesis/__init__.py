"""A plant and a controller structure, turned into problems that the core layer can solve."""
