"""k-means in phase space with nonlinear autoregressive networks (Benmouiza and Cheknane 2013)."""
