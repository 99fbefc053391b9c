"""Offers and bids: their form, their receipts and which of them is valid (sections 5 and 10.4)."""
