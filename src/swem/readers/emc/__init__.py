"""Any mix of EMC's downloads, folders and zips, as one frame for each kind."""
