"""The HTTP API and the web console. Importing this package does not import FastAPI.

Each part imports only those below it:

    server       listens on a port, and opens the data directory
    app          puts the routes and the pages of static/ together
    figures      draws the API's rows as charts
    api          has the routes, by subject
    workshop     keeps the state of the Build page; study_desk does the same for Studies
    jobs         runs slow work in a child process
    reading      follows the market, and reads its journal and its warehouse
    lookups      works out what pages show from a market's state or from frames
    http         checks who is asking and whether they may, and shapes every answer
    tokens       stores the access tokens
"""
