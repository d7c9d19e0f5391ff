"""Every compiled loop. Each has a plain NumPy twin that it is tested against."""
