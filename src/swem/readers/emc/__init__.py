"""Readers for EMC's public downloads, and for our own publications in the same formats.

`layouts` declares the columns, `downloads` reads one file, `merging` combines many, and `gaps`
finds missing periods.
"""
