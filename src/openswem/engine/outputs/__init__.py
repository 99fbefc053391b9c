"""Post-processing under D.23 to D.25, which turns a solution into a result."""
