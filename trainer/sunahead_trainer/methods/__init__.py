"""The forecasting methods. Each is a module with `fit(data, effort) -> Fitted`."""
