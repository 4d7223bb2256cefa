"""The parts of `sunahead demo`: a real PV series, a live run on it, and how that is shown."""
