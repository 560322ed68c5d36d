"""The distribution of the idiosyncratic CDR, without simulation."""
