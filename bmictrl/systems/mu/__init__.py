"""The structured singular value of matrices and systems."""
