"""The HTTP API and the web console. Importing this package does not import FastAPI.

Each part imports only those below it:

    server    listens, and opens the market
    app       puts the routes and the pages of static/ together
    figures   draws the API's rows as charts
    api       the routes, by subject
    reading   follows the market, and reads its journal and warehouse
    http      who is asking, whether they may, and the shape of every answer
    tokens    the store of access tokens
"""
