"""The market as the server holds it open: its state, its journal and its warehouse."""
