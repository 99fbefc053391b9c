"""The rolling unit commitment behind the built-in bidders. docs/fleets.md gives the method.

Singapore has no central unit commitment: owners start and stop units through their offers. So this
is part of a bidder, and the engine still sets every schedule and price. Read in this order:

problem   the market's own cases for the coming periods, as arrays
network   DC power flow, by shift factors
algebra   arrays of linear expressions, and a model for HiGHS
milp      the variables and constraints
search    how the MILP is solved within a limit of work
rolling   when to plan, where a plan starts, and the limits that it puts on offers
"""
