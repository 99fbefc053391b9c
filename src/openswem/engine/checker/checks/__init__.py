"""One module for each thing that is verified. Each yields faults, led by their clauses."""
