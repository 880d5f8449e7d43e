"""Terminal summaries, figures, the HTML page and ParaView output."""
