"""The what-if study, which clears recorded periods again with changes.

`study` runs it, `whatif_money` settles both versions, and `whatif_result` holds its frames.
"""
