"""The journal: an ordered, hash-chained log of events with their outputs, stored in SQLite.

`journal_reader` reads it and `recorder` writes it. On Kafka, this file is a copy of the journal
topic.
"""
