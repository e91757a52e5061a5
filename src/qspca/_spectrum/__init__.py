"""The leading eigenvectors of a covariance, their rotation, and the broad factors among them."""
