"""Smart meters: their protocols, the serial line to them, and a simulator that plays the meter's side."""
