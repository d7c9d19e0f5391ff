"""What the blocks need for 5G NR waveforms."""
