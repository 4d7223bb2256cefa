"""The default method: the starter model, tuned to the site, with an expert for each sky cluster."""
