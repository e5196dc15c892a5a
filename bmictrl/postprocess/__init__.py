"""From parameters to controllers, result objects, verification, files and plots."""
