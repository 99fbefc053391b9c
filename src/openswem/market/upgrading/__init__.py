"""What earlier rules decided: applied as it stands, sealed, and restated only on order."""
