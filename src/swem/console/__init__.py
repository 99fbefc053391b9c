"""The HTTP API and the web console. Importing this package does not import FastAPI."""
