"""Appendix 6D, section C: one module for each family of constraints."""
