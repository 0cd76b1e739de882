"""An episode on a copy: its observations, masks, hidden state, clock and end."""
