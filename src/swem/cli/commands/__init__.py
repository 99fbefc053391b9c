"""One module for each family of commands, each with a Typer `app`. The catalogue lists them all.

A command imports the code that does its work inside its function, so that its help appears at once.
Its docstring is its help text.
"""
