"""A market folder to events to results. Each part imports only those above it:

changes     the language of a what-if, and what it does to one period's case
script      a market as the events that it would have been sent, and what would be rejected
scenarios   the same language, and seeded draws, applied to a whole market
planning    reads and checks a folder, and lists its runs
running     plays each run into a data directory, and says what went wrong
results     frames, sentences and reports, and the scenarios side by side
simulation  all of that, in one call
starters    folders to start from
demo        the shipped folder, on another day, load or seed
"""
