"""What `capon`, `music` and `esprit` share: a smoothed covariance on a uniform line."""
