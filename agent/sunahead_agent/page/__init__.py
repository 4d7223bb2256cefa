"""The page that shows the forecast in a browser. Nothing here is imported while `[page]` is off."""
