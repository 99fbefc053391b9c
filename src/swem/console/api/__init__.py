"""The routes under /api/v1, with a module for each subject.

A route's docstring is its summary and description in /openapi.json. The fields of its answer are
described in `http/glossary.toml`.
"""
