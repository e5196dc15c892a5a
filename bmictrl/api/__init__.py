"""The task functions: check, formulate, solve, rebuild."""
