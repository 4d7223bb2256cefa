"""From history files to one tidy table: a DataFrame of variables, indexed by interval ends in UTC."""
