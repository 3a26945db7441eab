"""What the direct P and S waves of a small event tell without any waveform being fitted."""
