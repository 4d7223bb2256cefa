"""T.S.C k-means, sub-trains chosen by principal components, and MLPs (Ghofrani et al. 2016)."""
