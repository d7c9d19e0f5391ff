"""The OFDM sounding frame and its receiver."""
