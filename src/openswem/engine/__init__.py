"""The market clearing engine: Appendix 6D of the market rules, for one dispatch period.

`clearing.clear` is the entry point. It takes a `case.Case` and returns a `result.Result`.
The engine reads no files and keeps no market state, so any period can be cleared again alone.
"""
