"""One module for each family of commands, each with a Typer `app`. The catalogue lists them all.

Commands import their work inside the function, so that their help starts at once.
"""
