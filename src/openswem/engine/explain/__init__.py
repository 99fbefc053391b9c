"""Why a period's prices and dispatch are what they are, as figures and as sentences."""
