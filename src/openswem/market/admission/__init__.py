"""Why the market would reject a fact. Every reason is found before anything is changed."""
