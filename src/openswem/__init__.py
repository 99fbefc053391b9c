"""The internals of OpenSWEM. The public API is the `swem` package."""
