"""Speed, measured against this machine's own matrix multiply. Run it with `make bench`."""
