"""What is published: the clock, prices, forecasts, advisories and files."""
