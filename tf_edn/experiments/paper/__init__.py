"""The paper's experiments: the models that they need, their scores, the figures and the claims."""
