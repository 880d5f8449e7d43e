"""From the file that a source meter saved to the resistance of its sweep."""
