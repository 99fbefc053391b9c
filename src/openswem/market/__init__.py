"""Chapter 6 as a pure fold: a state and an event in, the next state and its outputs out."""
