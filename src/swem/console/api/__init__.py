"""The routes under /api/v1, a package for each subject."""
