"""Everything that the market remembers, which is rebuilt from the journal or from a snapshot.

`market_state.MarketState` is the whole. The other modules hold its larger parts.
"""
