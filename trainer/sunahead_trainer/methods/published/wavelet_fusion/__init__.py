"""Six wavelet forecasters, fused by pattern through mutual iteration (Wang et al. 2018)."""
