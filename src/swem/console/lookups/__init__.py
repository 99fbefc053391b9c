"""Works out what the console shows from a market's state or from frames, with no HTTP or solver."""
