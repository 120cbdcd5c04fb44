"""The reference solvers, which check the structured one: HiGHS on the explicit programme, and the paper's ADMM."""
