"""What every layer uses: tolerances, exceptions, array validation and buffers."""
