"""Blocks on the OFDM waveform."""
