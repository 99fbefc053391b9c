"""The bidders that make offers in a simulated market. Each imports only those listed above it:

cost_bidder       offers the facilities that have cost data, following the commitment plan
best_response     finds an owner's most profitable output against its residual demand
strategic_bidder  the built-in `strategic` bidder, which uses those best responses
history           records the published prices, and each participant's schedules and earnings
bidder_view       what a user's bidder is allowed to see
user_bidder       calls a user's bidder, and turns its answer into offers
"""
