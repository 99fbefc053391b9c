"""What a simulation returns: frames, explanations, plots and a report, from its data directory."""
