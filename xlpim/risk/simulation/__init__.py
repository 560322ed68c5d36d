"""The CDR in joint scenarios of the fund, the deaths and the refits."""
