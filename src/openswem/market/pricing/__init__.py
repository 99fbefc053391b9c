"""What happens to a period's prices after its real-time run (9.3.2 and 10.2).

`price_status` publishes prices and makes them final, `revision` revises them, `fallbacks` prices a
period without the engine, and `suspensions` handles a suspended market.
"""
