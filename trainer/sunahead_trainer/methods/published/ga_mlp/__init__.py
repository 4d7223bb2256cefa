"""An MLP whose rows, inputs and design are chosen by DBSCAN, NSGA-II, GA and PSO (Jadidi et al. 2018)."""
