"""Bidders that answer period by period. Each part imports only those above it:

offering       price-quantity pairs as offers, and an offer that stands from the first open gate
history        what has been published, and each participant's own schedules and earnings
view           what a user's bidder is shown
users          calls a user's bidder, and sends its answer
best_response  an owner's most profitable output against its residual demand
strategic      the built-in `strategic` bidder
"""
