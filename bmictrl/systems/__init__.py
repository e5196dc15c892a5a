"""Linear systems: partitioned plants, input checks, scaling, the H-infinity norm and mu analysis."""
