"""One module for each family of commands, each with a Typer `app` that `swem` merges in.

Commands import their work inside the function, so that `swem --help` starts at once.
"""
