"""Life tables, population data, Lee-Carter fits, forecasts and one-year refits."""
