"""Bilinear matrix inequalities and their solvers. Knows nothing of plants."""
