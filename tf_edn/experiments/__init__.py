"""The paper's figures, ablations and benchmarks."""
