"""Work on streams of samples: windows, covariances, faults, noise and resampling."""
