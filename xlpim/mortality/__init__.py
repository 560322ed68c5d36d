"""Life tables, population data, mortality models, their fits, forecasts and one-year refits."""
