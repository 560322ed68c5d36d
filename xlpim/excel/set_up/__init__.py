"""Setting xlpim up for a user's Excel, and checking that it works."""
