"""The tiny market's journal in a data directory."""

from openswem.streams.drivers import open_market
from openswem.streams.journal.entries import Message


def saved(bench, folder):
    with open_market(folder) as market:
        market.append([Message(entry.channel, entry.payload) for entry in bench.entries])
    return folder
