"""Chapter 6 of the market rules, as a fold over a journal of events.

`fold.fold` takes the market's state and one event, updates the state, and returns the outputs.
Nothing in this package reads a clock, a file or the network, so any journal can be replayed.
"""
