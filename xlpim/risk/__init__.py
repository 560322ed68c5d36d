"""The one-year claims development result (CDR): its distributions and risk measures."""
