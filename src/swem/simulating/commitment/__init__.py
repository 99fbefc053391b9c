"""The rolling unit commitment behind the cost bidder. docs/fleets.md describes the method.

Singapore has no central unit commitment: owners start and stop units through their offers. So the
commitment is part of a bidder, and the engine still sets every schedule and price. Read the modules
in this order:

problem       the input: the market's own cases as arrays, and a DC power flow with PTDFs
algebra       arrays of linear expressions, and the HiGHS model that they are added to
units         the generators' variables and constraints
reserves      reserve and regulation
milp          the whole MILP, with storage and the network
search        solves the MILP within a limit of work
offer_limits  turns the solution into a commitment plan, with limits for the offers
rolling       decides when to plan, and from which initial state
"""
