"""Appendix 6D, D.23 to D.25: from a solution to a result."""
