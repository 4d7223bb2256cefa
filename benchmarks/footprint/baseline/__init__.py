"""The default model's inputs and networks, served the usual way: with pandas, pvlib and scikit-learn.

It forecasts power from readings at one steady step, and shares no code with the agent. It leaves out what
would only slow it down: screening, learning on the device, scoring, the outlook, health and the store.
"""
