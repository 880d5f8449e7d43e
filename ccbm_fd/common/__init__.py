"""What every layer uses: array types, errors, limits and progress."""
